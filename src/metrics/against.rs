//! Whether one model is better than another, by their paired difference on the same users.

use super::lists::{Tally, is_relevant, ranker};
use super::places::{FixedOrder, Judged};
use super::{Pairs, RankingOptions};
use crate::backend::Engine;
use crate::error::{Result, bail};
use crate::recommend::Occasion;
use crate::{By, Model, Side};
use serde::Serialize;

/// The standard errors on each side of a 95% interval.
const WIDTH: f64 = 1.96;
/// With fewer users than this the interval, which takes their mean to be normal, is too narrow to judge by.
const FEWEST_USERS: usize = 20;

/// How a model compares with another.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// `"rmse"` for predicted ratings, and `"ndcg"` for implicit data or any other order than by rating.
    pub metric: &'static str,
    /// This model's figure, on what both are compared on.
    pub model: f64,
    /// The other's.
    pub other: f64,
    /// `model − other`.
    pub difference: f64,
    /// Its 95% interval, with users as the unit.
    pub interval: [f64; 2],
    /// The users compared on.
    pub users: usize,
    /// What the interval shows.
    pub verdict: Verdict,
}

/// What a [`Comparison`] shows of a model.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// It is clearly better.
    Better,
    /// The interval includes no difference.
    Unclear,
    /// It is clearly worse.
    Worse,
}

/// A model, and the same ratings lined up with it.
type Contender<'a> = (&'a Model, &'a Pairs);

/// One user's sum of a figure under each model, and the number of its terms.
type Paired = ([f64; 2], f64);

pub(super) fn compare(
    both: [Contender<'_>; 2],
    options: &RankingOptions,
    engine: &mut Engine<'_>,
) -> Result<Comparison> {
    let by_lists = options.by != By::Rating || both.iter().any(|(model, _)| model.objective.is_implicit());
    let users = if by_lists { ndcgs(both, options, engine)? } else { squared_errors(both) };
    if users.len() < FEWEST_USERS {
        bail!(
            Data,
            "only {} user(s) have a rating here that neither model was trained on, and a comparison needs \
             {FEWEST_USERS}; use later data, or save both models with `refit=false`",
            users.len()
        );
    }
    let terms: f64 = users.iter().map(|user| user.1).sum();
    let means = [0, 1].map(|which| users.iter().map(|user| user.0[which]).sum::<f64>() / terms);
    let squares =
        users.iter().map(|&([own, other], count)| (own - other - count * (means[0] - means[1])).powi(2));
    let count = users.len() as f64;
    let error = (squares.sum::<f64>() * count / (count - 1.0)).sqrt() / terms;

    let [model, other] = if by_lists { means } else { means.map(f64::sqrt) };
    // A difference of squares is the difference times the sum.
    let margin = WIDTH * if by_lists { error } else { error / (model + other).max(f64::MIN_POSITIVE) };
    let difference = model - other;
    let verdict = match if by_lists { difference } else { -difference } {
        gain if gain > margin => Verdict::Better,
        gain if gain < -margin => Verdict::Worse,
        _ => Verdict::Unclear,
    };
    let (metric, interval) =
        (if by_lists { "ndcg" } else { "rmse" }, [difference - margin, difference + margin]);
    Ok(Comparison { metric, model, other, difference, interval, users: users.len(), verdict })
}

/// The ratings in a row that say something of the two models: of a user and an item that either knows, and, unless
/// `include_seen`, of a pair that neither was trained on.
fn fair(both: [Contender<'_>; 2], row: usize, include_seen: bool) -> impl Iterator<Item = (u32, f32)> {
    let either_knows =
        move |side: Side, index: usize| both.iter().any(|(_, pairs)| pairs.known[side][index].is_some());
    both[0].1.rows.entries(row).filter(move |&(item, _)| {
        let is_seen = both.iter().any(|(model, pairs)| pairs.is_seen(&model.dataset, row, item));
        either_knows(Side::Users, row)
            && either_knows(Side::Items, item as usize)
            && (include_seen || !is_seen)
    })
}

fn squared_errors(both: [Contender<'_>; 2]) -> Vec<Paired> {
    let of_user = |row: usize| {
        let (mut sums, mut count) = ([0.0; 2], 0.0);
        for (item, value) in fair(both, row, false) {
            for (sum, (model, pairs)) in sums.iter_mut().zip(both) {
                let predicted =
                    model.predict_at(pairs.known[Side::Users][row], pairs.known[Side::Items][item as usize]);
                *sum += (predicted - f64::from(value)).powi(2);
            }
            count += 1.0;
        }
        (count > 0.0).then_some((sums, count))
    };
    (0..both[0].1.rows.len()).filter_map(of_user).collect()
}

/// An item that one model does not know is a miss for it, and a user that it does not know gets its fallback.
fn ndcgs(both: [Contender<'_>; 2], options: &RankingOptions, engine: &mut Engine<'_>) -> Result<Vec<Paired>> {
    let relevant = |row: usize| {
        let relevant =
            fair(both, row, options.include_seen).filter(|entry| is_relevant(entry.1, both[0].0, options));
        let mut items: Vec<u32> = relevant.map(|entry| entry.0).collect();
        items.dedup();
        (!items.is_empty()).then_some((row, items))
    };
    let rows: Vec<(usize, Vec<u32>)> = (0..both[0].1.rows.len()).filter_map(relevant).collect();
    let mut paired = vec![([0.0; 2], 1.0); rows.len()];
    for (which, (model, pairs)) in both.into_iter().enumerate() {
        let judge = |(row, items): &(usize, Vec<u32>)| Judged {
            user: pairs.known[Side::Users][*row],
            targets: items.iter().filter_map(|&item| pairs.known[Side::Items][item as usize]).collect(),
        };
        let all: Vec<Judged> = rows.iter().map(judge).collect();
        let (known, new): (Vec<usize>, Vec<usize>) = (0..all.len()).partition(|&at| all[at].user.is_some());
        let (ranker, mut turns) = (ranker(model, options), known.iter().chain(&new));
        let mut take = |ranking| {
            let at = *turns.next().expect("a ranking for each user");
            paired[at].0[which] = Tally::ndcg(ranking, rows[at].1.len(), options.k);
        };
        let (_, order) = model
            .order_for_person(options.by, Occasion { has_fresh: false, repeats: options.include_seen })?;
        ranker.by_order(
            order,
            &known.iter().map(|&at| all[at].clone()).collect::<Vec<_>>(),
            engine,
            &mut take,
        )?;
        let fallback = FixedOrder::new(model, model.order_for_stranger());
        new.iter().for_each(|&at| take(ranker.by_fixed(&fallback, &all[at], &[])));
    }
    Ok(paired)
}
