//! Checking a guess about the columns against all of the data.

use super::{Kind, Role, Schema};
use crate::ids::Ids;

/// Why the column that was guessed to be the rating seems to describe the item or the user, if it does.
pub fn rating_doubt(schema: &Schema, ids: &[(Ids, Vec<u32>); 2], values: &[f32]) -> Option<String> {
    let column = schema.columns.get(Role::Value).filter(|_| schema.guessed)?;
    let [users, items] = ids;
    let (role, repeats) = [(Role::Item, items, users), (Role::User, users, items)].into_iter().find_map(
        |(role, own, other)| {
            Some((role, agreeing_repeats(own, &other.1, values)?)).filter(|found| found.1 > 0)
        },
    )?;
    // Real ratings also agree by chance, so the doubt needs many agreements, or values too large for a scale.
    let mut sample: Vec<f32> = values.iter().step_by(values.len().div_ceil(4096)).copied().collect();
    sample.sort_by(f32::total_cmp);
    let share = |same: &[f32]| same.len() as f64 / sample.len() as f64;
    let chance: f64 = sample.chunk_by(|a, b| a == b).map(|same| share(same).powi(2)).sum();
    let large = sample.last().is_some_and(|&largest| largest > 100.0);
    if chance.powf(repeats as f64) > if large && repeats > 1 { 0.5 } else { 1e-4 } {
        return None;
    }
    let setting = |rating| schema.columns.with(Role::Value, rating).setting(Kind::Ratings, None);
    let other = schema.spare_numbers.map(|at| format!("{} to take column {}, ", setting(Some(at)), at + 1));
    Some(format!(
        "there is no header, and column {} never varies within {}, so it may be a category and not the rating; \
         pass {} to count each row 1, {}or {} if it is the rating{}",
        column + 1,
        if role == Role::Item { "an item" } else { "a user" },
        setting(None),
        other.unwrap_or_default(),
        setting(Some(column)),
        schema.event_advice.as_ref().map_or(String::new(), |advice| format!("; also, {advice}"))
    ))
}

/// `None` if some id's rows differ in value. Otherwise the evidence for that: the number of rows that repeat
/// an id with a different partner (user or item) than its first row has.
fn agreeing_repeats((ids, indices): &(Ids, Vec<u32>), partners: &[u32], values: &[f32]) -> Option<usize> {
    let (mut firsts, mut repeats) = (vec![None; ids.len()], 0);
    for ((&index, &partner), &value) in indices.iter().zip(partners).zip(values) {
        let first = *firsts[index as usize].get_or_insert((partner, value));
        if first.1 != value {
            return None;
        }
        repeats += usize::from(first.0 != partner);
    }
    Some(repeats)
}
