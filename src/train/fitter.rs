//! Ratings on a back end, ready to be fitted under any number of settings.

use super::Parts;
use crate::backend::Engine;
use crate::ids::{Ids, Texts};
use crate::model::Catalogue;
use crate::objective::{Objective, Scale};
use crate::sparse::{Entries, Rows};
use crate::{Model, Result, Settings, Side, factors::Factors};
use rayon::prelude::*;
use std::sync::Arc;

/// One set of training ratings, and the state of the current fit to it.
pub(crate) struct Fitter<'m> {
    engine: Engine<'m>,
    catalogue: Arc<Catalogue>,
    /// Each side's rows, as the back end has them.
    rows: [Arc<Rows>; 2],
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

impl<'m> Fitter<'m> {
    /// Builds both sides' rows and hands them to the back end. Only users and items that have an
    /// entry take part. Later fits may change any of `settings` but the preset and `implicit`.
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
        let mut by_user = history.clone();
        if objective.compresses() {
            objective.compress(Arc::make_mut(&mut by_user).values_mut());
            objective.compress(by_item.values_mut());
        }
        let rows = [by_user, Arc::new(by_item)];
        for side in Side::BOTH {
            engine.set_rows(side, rows[side].clone(), ids[side].clone())?;
        }
        let catalogue = Arc::new(Catalogue { ids, titles, history, item_counts });
        Ok(Self { engine, catalogue, rows, objective, inherited: 0, done: 0 })
    }

    /// Frees the rows, and gives the back end back.
    pub fn unload(mut self) -> Result<Engine<'m>> {
        self.engine.release_rows()?;
        Ok(self.engine)
    }

    /// Starts a new fit, from `init`'s vectors where it has them.
    pub fn begin(&mut self, settings: &Settings, init: Option<&Model>) -> Result<()> {
        self.objective = Objective::new(settings, self.objective.scale.clone())?;
        (self.inherited, self.done) = (init.map_or(0, |init| init.settings().iters), 0);
        for side in Side::BOTH {
            let (rows, ids) = (&self.rows[side], &self.catalogue.ids[side]);
            self.engine.set_equation(side, self.objective.equation(rows, rows.columns()))?;
            // Items are solved first, so only conjugate gradients see their start.
            let mut factors = match side {
                Side::Users => self.objective.start(ids),
                Side::Items => Factors::zeros(ids.len(), self.objective.width()),
            };
            if let Some(init) = init {
                self.inherit(&mut factors, side, init);
            }
            self.engine.set_factors(side, factors)?;
        }
        Ok(())
    }

    /// Copies `init`'s vectors into `factors`, in this objective's units.
    fn inherit(&self, factors: &mut Factors, side: Side, init: &Model) {
        let (rank, ratio) =
            (self.objective.settings.rank, init.objective.scale.unit / self.objective.scale.unit);
        let known = self.catalogue.ids[side].indices_in(&init.catalogue.ids[side]);
        for (row, old) in known.into_iter().enumerate().filter_map(|(row, old)| Some((row, old?))) {
            let columns = factors.row_mut(row).iter_mut().zip(init.factors[side].row(old as usize));
            for (column, (new, &old)) in columns.enumerate() {
                let value = f64::from(old) * if column < rank { ratio.sqrt() } else { ratio };
                *new = (value as f32).clamp(f32::MIN, f32::MAX);
            }
        }
    }

    /// Jumps to the state that this same fit had after `done` iterations.
    pub fn restore(&mut self, factors: [Factors; 2], done: usize) -> Result<()> {
        self.done = done;
        Side::BOTH
            .into_iter()
            .zip(factors)
            .try_for_each(|(side, factors)| self.engine.set_factors(side, factors))
    }

    /// One iteration: all items, then all users.
    pub fn iterate(&mut self) -> Result<()> {
        self.engine.solve(Side::Items)?;
        self.engine.solve(Side::Users)?;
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
        let factors = [self.engine.factors(Side::Users)?, self.engine.factors(Side::Items)?];
        Ok(Model::new(objective, factors, self.catalogue.clone()))
    }

    pub fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    pub fn engine(&mut self) -> &mut Engine<'m> {
        &mut self.engine
    }
}
