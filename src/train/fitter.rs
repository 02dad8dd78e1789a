//! Ratings on a back end, ready to be fitted under any number of settings.

use super::Parts;
use crate::backend::{Engine, Equation};
use crate::data::SideFeatures;
use crate::ids::{Ids, Texts};
use crate::model::Dataset;
use crate::prior::pattern::{Effort, Pattern};
use crate::prior::{PriorWeights, regression::Regression, sampler::Sampler};
use crate::settings::{Objective, Scale};
use crate::sparse::{Entries, Rows};
use crate::{Model, Prior, Result, Settings, Side, linalg::Factors};
use rayon::prelude::*;
use std::sync::Arc;

mod state;

/// See [`Model::similar_floor`].
const SIMILAR_FLOOR: usize = 20;

/// One set of training ratings, and the state of the current fit to it.
pub(crate) struct Fitter<'m> {
    engine: Engine<'m>,
    /// What models get: those who are `rated`, and those who have only features.
    dataset: Arc<Dataset>,
    /// The users and items that have an entry. Only they take part in a fit.
    rated: Arc<Dataset>,
    /// Each side's rows, as the back end has them, and the `item_power` that they were made for.
    rows: [Arc<Rows>; 2],
    item_power: Option<f64>,
    described: [Option<SideFeatures>; 2],
    priors: [Option<Regression>; 2],
    sampler: Option<Sampler>,
    objective: Objective,
    /// Iterations before this fit began, and since.
    inherited: usize,
    done: usize,
}

/// Renumbers `codes` so that only ids in use remain. Gives the old index of each, unless all are in use.
fn compact(codes: &mut [u32], ids: usize) -> Option<Vec<usize>> {
    let mut used = vec![false; ids];
    codes.iter().for_each(|&code| used[code as usize] = true);
    let kept: Vec<usize> = (0..ids).filter(|&id| used[id]).collect();
    if kept.len() == ids {
        return None;
    }
    let mut renumbered = vec![0; ids];
    (0..).zip(&kept).for_each(|(new, &old)| renumbered[old] = new);
    codes.par_iter_mut().with_min_len(1 << 14).for_each(|code| *code = renumbered[*code as usize]);
    Some(kept)
}

fn both<T>([users, items]: [Option<T>; 2]) -> Option<[T; 2]> {
    Some([users?, items?])
}

impl<'m> Fitter<'m> {
    /// Builds both sides' rows and hands them to the back end. Later fits may change the
    /// weights, the rank, the solver and the iterations of `settings`.
    pub fn load(
        mut engine: Engine<'m>,
        mut entries: Entries,
        parts: &Parts,
        settings: &Settings,
    ) -> Result<Self> {
        let kept: [_; 2] = rayon::join(
            || compact(&mut entries.users, parts.ids[Side::Users].len()),
            || compact(&mut entries.items, parts.ids[Side::Items].len()),
        )
        .into();
        let pick =
            |texts: &Texts, kept: &[usize]| -> Texts { kept.iter().map(|&at| texts.get(at)).collect() };
        let ids = Side::BOTH.map(|side| match &kept[side] {
            Some(kept) => {
                Arc::new(Ids::from_sorted(pick(&parts.ids[side], kept)).expect("a subset keeps its order"))
            }
            None => parts.ids[side].clone(),
        });
        let titles = match &kept[Side::Items] {
            Some(kept) if !parts.titles.is_empty() => pick(&parts.titles, kept),
            _ => parts.titles.clone(),
        };

        let mut by_item = Rows::group(
            (ids[Side::Items].len(), ids[Side::Users].len()),
            &entries.items,
            &entries.users,
            &entries.values,
        );
        drop(entries);
        let history = Arc::new(by_item.transposed());
        let item_counts = by_item
            .offsets()
            .windows(2)
            .map(|span| u32::try_from(span[1] - span[0]).unwrap_or(u32::MAX))
            .collect();
        let mut objective = Objective::new(settings, Scale::default())?;
        objective.measure(&history);
        let rated = Arc::new(Dataset { ids, titles, history, item_counts });
        objective.complete(rated.history.len(), &rated.item_counts);
        let mut by_user = rated.history.clone();
        if objective.compresses() {
            rayon::join(
                || objective.prepare(Arc::make_mut(&mut by_user), Side::Users, &rated.item_counts),
                || objective.prepare(&mut by_item, Side::Items, &rated.item_counts),
            );
        }
        let (rows, mut priors) = ([by_user, Arc::new(by_item)], [None, None]);
        let Settings { prior, bayes, seed, item_power, .. } = objective.settings;
        let effort = if bayes { Effort::FINE } else { Effort::QUICK };
        for side in Side::BOTH {
            engine.set_rows(side, rows[side].clone(), rated.ids[side].clone())?;
            let find = || Pattern::find(&rows[side], &rows[side.other()], effort, seed, engine.monitor());
            let pattern = (prior == Some(Prior::Pattern)).then(find).transpose()?;
            let described =
                parts.described[side].as_ref().map(|described| described.lined_up(&rated.ids[side]));
            priors[side] = (bayes || pattern.is_some() || described.is_some())
                .then(|| Regression::new(&rows[side], pattern, described));
        }
        let dataset = parts.with_described(&rated);
        Ok(Self {
            engine,
            dataset,
            rated,
            rows,
            item_power,
            described: parts.described.clone(),
            priors,
            sampler: None,
            objective,
            inherited: 0,
            done: 0,
        })
    }

    /// `settings`, with all that they leave to the data settled.
    pub fn completed(&self, settings: &Settings) -> Result<Objective> {
        let mut objective = Objective::new(settings, self.objective.scale.clone())?;
        objective.complete(self.rated.history.len(), &self.rated.item_counts);
        Ok(objective)
    }

    /// Frees the rows, and gives the back end back.
    pub fn unload(mut self) -> Result<Engine<'m>> {
        self.engine.release_rows()?;
        Ok(self.engine)
    }

    /// Starts a new fit, from `init`'s vectors where it has them.
    pub fn begin(&mut self, settings: &Settings, init: Option<&Model>) -> Result<()> {
        self.objective = self.completed(settings)?;
        (self.inherited, self.done) = (init.map_or(0, |init| init.settings().iters), 0);
        if std::mem::replace(&mut self.item_power, self.objective.settings.item_power) != self.item_power {
            let mut by_user = Rows::clone(&self.rated.history);
            self.objective.prepare(&mut by_user, Side::Users, &self.rated.item_counts);
            self.rows = [Arc::new(by_user.transposed()), Arc::new(by_user)];
            self.rows.reverse();
            Side::BOTH.into_iter().try_for_each(|side| {
                self.engine.set_rows(side, self.rows[side].clone(), self.rated.ids[side].clone())
            })?;
        }
        let (width, Settings { rank, nonnegative, bayes, .. }) =
            (self.objective.width(), self.objective.settings.clone());
        for side in Side::BOTH {
            self.priors[side].iter_mut().for_each(|prior| prior.reset(width));
            self.engine.set_equation(side, self.equation(side))?;
            // Items are solved first, so only conjugate gradients see their start.
            let mut factors = match side {
                Side::Users => self.objective.start(&self.rated.ids[side]),
                Side::Items => Factors::zeros(self.rows[side].len(), width),
            };
            self.priors[side]
                .iter()
                .filter(|_| side == Side::Users && !nonnegative)
                .for_each(|prior| prior.seed(&mut factors, rank));
            // Zero is a fixed point, which a collapsed model would never leave.
            if let Some(init) = init.filter(|init| !init.has_collapsed()) {
                self.inherit(&mut factors, side, init);
            }
            self.engine.set_factors(side, factors)?;
        }
        self.sampler = both(self.priors.each_ref().map(Option::as_ref))
            .filter(|_| bayes)
            .map(|sides| Sampler::new(width, sides));
        Ok(())
    }

    fn equation(&self, side: Side) -> Equation {
        let rows = &self.rows[side];
        Equation {
            prior: self.priors[side].as_ref().map(Regression::prior),
            ..self.objective.equation(rows, rows.columns())
        }
    }

    /// Copies `init`'s vectors into `factors`, in this objective's units.
    fn inherit(&self, factors: &mut Factors, side: Side, init: &Model) {
        let (rank, ratio) =
            (self.objective.settings.rank, init.objective.scale.unit / self.objective.scale.unit);
        let known = self.rated.ids[side].indices_in(&init.dataset.ids[side]);
        for (row, old) in known.into_iter().enumerate().filter_map(|(row, old)| Some((row, old?))) {
            let columns = factors.row_mut(row).iter_mut().zip(init.factors[side].row(old as usize));
            for (column, (new, &old)) in columns.enumerate() {
                let value = f64::from(old) * if column < rank { ratio.sqrt() } else { ratio };
                *new = (value as f32).clamp(f32::MIN, f32::MAX);
            }
        }
    }

    /// One iteration: all items, then all users. A GPU's work is checked if the result is to be `kept`.
    pub fn iterate(&mut self, kept: bool) -> Result<()> {
        if kept {
            self.engine.check_next_iteration();
        }
        let Settings { lambda, lambda_base, seed, .. } = self.objective.settings;
        if let Some((sampler, sides)) =
            self.sampler.as_mut().zip(both(self.priors.each_mut().map(Option::as_mut)))
        {
            sampler.sweep(
                &mut self.engine,
                sides,
                self.rows.each_ref().map(|rows| &**rows),
                seed,
                self.done,
            )?;
        } else {
            for side in [Side::Items, Side::Users] {
                if let Some(prior) = &mut self.priors[side] {
                    prior.learn(
                        &mut self.engine,
                        side,
                        [lambda, lambda_base].map(Option::unwrap_or_default),
                    )?;
                }
                self.engine.solve(side)?;
            }
        }
        self.done += 1;
        Ok(())
    }

    /// The iterations since [`begin`](Self::begin).
    pub fn done(&self) -> usize {
        self.done
    }

    /// The model as it now stands.
    pub fn model(&mut self) -> Result<Model> {
        let mut objective = self.objective.clone();
        objective.settings.iters = self.inherited.saturating_add(self.done);
        let mut factors = [self.engine.factors(Side::Users)?, self.engine.factors(Side::Items)?];
        let mut priors =
            self.priors.each_ref().map(|prior| prior.as_ref().map(|prior| prior.learned.clone()));
        if let Some((sampler, sides)) = self
            .sampler
            .as_ref()
            .filter(|_| self.done > 0)
            .zip(both(self.priors.each_ref().map(Option::as_ref)))
        {
            let (items, learned) = sampler.average(sides, &self.rows[Side::Items]);
            factors = [self.solve_users(&learned[Side::Users], &items, factors)?, items];
            priors = learned.map(Some);
        }
        let model = Model {
            priors,
            similar_floor: SIMILAR_FLOOR,
            ..Model::new(objective, factors, self.rated.clone())
        };
        Ok(if Arc::ptr_eq(&self.dataset, &self.rated) { model } else { self.with_unrated(model) })
    }

    /// The users' vectors under a prior and against `items`. The back end is left with the `current` vectors.
    fn solve_users(
        &mut self,
        prior: &PriorWeights,
        items: &Factors,
        current: [Factors; 2],
    ) -> Result<Factors> {
        let (side, rows) = (Side::Users, &self.rows[Side::Users]);
        let (kept, mut equation) =
            (self.engine.equation(side).clone(), self.objective.equation(rows, rows.columns()));
        prior.apply(&mut equation, rows, &(0..rows.len() as u32).map(Some).collect::<Vec<_>>());
        self.engine.set_equation(side, equation)?;
        self.engine.set_factors(Side::Items, items.clone())?;
        self.engine.solve(side)?;
        let users = self.engine.factors(side)?;
        self.engine.set_equation(side, kept)?;
        Side::BOTH
            .into_iter()
            .zip(current)
            .try_for_each(|(side, factors)| self.engine.set_factors(side, factors))?;
        Ok(users)
    }

    /// Adds those who have only features, each with its prior mean.
    fn with_unrated(&self, rated: Model) -> Model {
        let mut model = rated.reindexed(self.dataset.clone());
        for side in Side::BOTH {
            if let Some((own, _)) = model.priors[side].as_mut().and_then(|prior| prior.described.as_mut()) {
                *own = self.described[side].as_ref().expect("it was learned from").lined_up(&own.ids);
            }
            let unrated: Vec<u32> = (0..model.factors[side].len() as u32)
                .filter(|&row| model.ratings_of(side, row) == 0)
                .collect();
            model.set_to_prior(side, &unrated);
        }
        model
    }

    pub fn dataset(&self) -> &Dataset {
        &self.dataset
    }

    pub fn engine(&mut self) -> &mut Engine<'m> {
        &mut self.engine
    }
}
