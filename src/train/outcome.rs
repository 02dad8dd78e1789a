//! What follows the fit, in `train` and `tune` alike: its lists, its metrics, and the fit to everything.

use super::lists::{Use, learn_lists};
use super::{Fitter, Parts, Seconds, TrainOptions, checkpoint, fit, note_faults, timed};
use crate::backend::Engine;
use crate::error::{Result, grouped};
use crate::metrics::Pairs;
use crate::{By, DataReport, Metrics, Model, RankingOptions, Settings, SplitBy};
use std::sync::Arc;

/// A model that was fitted to the training part.
pub(crate) struct Fit<'m> {
    pub fitter: Fitter<'m>,
    pub model: Model,
    /// What to ask of a fit to everything.
    pub settings: Settings,
    /// The validation and test pairs that are still to be measured.
    pub held: [Option<Pairs>; 2],
    /// Its metrics on the validation part, if those are known already.
    pub validation: Option<Metrics>,
}

/// The model to keep, and how the one that was measured did.
pub(crate) struct Outcome<'m> {
    pub engine: Engine<'m>,
    pub model: Model,
    pub data: DataReport,
    pub validation: Option<Metrics>,
    pub test: Option<Metrics>,
    pub refitted: bool,
}

impl<'m> Fit<'m> {
    pub fn conclude(
        self,
        mut parts: Parts,
        options: &TrainOptions,
        seconds: &mut Seconds,
    ) -> Result<Outcome<'m>> {
        let Self { fitter, mut model, settings, held, validation: known } = self;
        let mut engine = fitter.unload()?;
        let refitted = options.refit && parts.holds_back();
        let is_kept = !refitted && !options.discards_model;
        if is_kept || parts.events.follow_time {
            let purpose = if is_kept { Use::Kept } else { Use::Measured };
            let events = parts.events_of(&model.dataset);
            engine = timed(&mut seconds.lists, || learn_lists(&mut model, events, purpose, options, engine))?;
            engine.end_phase("lists");
        }

        let [validation, test] = timed(&mut seconds.evaluate, || -> Result<_> {
            let (ranking, lists) = what_to_rank(&model, parts.events.follow_time, options);
            let [validation, test] =
                held.map(|pairs| pairs.map(|pairs| pairs.measure(&model, &ranking, lists, &mut engine)));
            Ok([validation.transpose()?.or(known), test.transpose()?])
        })?;
        engine.end_phase("evaluation");
        note_faults(&model, test.as_ref().or(validation.as_ref()), engine.monitor());
        if !options.learns_lists() {
            model.timeline = None;
        }

        if refitted {
            (engine, model) =
                timed(&mut seconds.refit, || refit(engine, model, &mut parts, &settings, options))?;
            let events = parts.events_of(&model.dataset);
            engine =
                timed(&mut seconds.lists, || learn_lists(&mut model, events, Use::Kept, options, engine))?;
            engine.end_phase("lists");
        }
        model.labels = parts.labels;
        model.guard = parts.guard;
        if engine.rescued() > 0 {
            let count = grouped(engine.rescued());
            engine.monitor().note(&format!(
                "{count} row solve(s) were too hard for 32-bit floats, and were repeated in 64"
            ));
        }
        Ok(Outcome { engine, model, data: parts.report, validation, test, refitted })
    }
}

/// The order that suits the held-out part, unless another is asked for, and whether lists are measured at all.
fn what_to_rank(model: &Model, follows_time: bool, options: &TrainOptions) -> (RankingOptions, bool) {
    let is_timely = follows_time && options.learns_lists();
    let by = match options.ranking.by {
        By::Rating if is_timely && options.split_kind() == SplitBy::Last => By::Next,
        By::Rating if is_timely => By::Soon,
        By::Rating if options.lists && model.user_pattern().is_some() => By::Appeal,
        asked => asked,
    };
    (
        RankingOptions { by, ..options.ranking.clone() },
        is_timely || options.lists || model.objective.is_implicit(),
    )
}

/// Fits afresh on the training and held-out ratings together. It takes the `measured` model so that two copies of
/// the ratings are the most that is ever in memory.
fn refit<'m>(
    engine: Engine<'m>,
    mut measured: Model,
    parts: &mut Parts,
    settings: &Settings,
    options: &TrainOptions,
) -> Result<(Engine<'m>, Model)> {
    if let Some(timeline) = measured.timeline.take() {
        parts.rejoin_events(Arc::unwrap_or_clone(timeline).events, &measured.dataset);
    }
    let (mut entries, duplicates) = (parts.rejoin(&measured.dataset), measured.objective.duplicates());
    drop(measured);
    if parts.events.follow_time {
        entries = super::holdout::merged(entries, &parts.ids, duplicates)?;
    }
    engine.monitor().note(&format!("fitting again on all {} ratings", grouped(entries.len())));
    let mut fitter = Fitter::load(engine, entries, parts, settings)?;
    let checkpoint = options.checkpoint.as_deref().map(checkpoint::refit_path);
    let (model, _) = fit(&mut fitter, parts, settings, options, checkpoint)?;
    Ok((fitter.unload()?, model))
}
