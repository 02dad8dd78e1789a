//! Training: split, fit, measure, and fit again on everything.

mod checkpoint;
mod fitter;
mod holdout;
mod lists;
pub(crate) mod memory;
mod notes;
mod options;
mod outcome;
mod parts;

pub(crate) use fitter::Fitter;
use notes::note_faults;
pub use options::TrainOptions;
pub(crate) use outcome::{Fit, Outcome};
pub(crate) use parts::Parts;
pub use parts::{DataReport, SplitSizes};

use crate::backend::{Engine, Timings};
use crate::error::{Result, bail};
use crate::{BackendKind, By, Event, Metrics, Model, Monitor, Ratings, Settings, Split};
use checkpoint::Checkpoint;
use serde::Serialize;
use std::{path::PathBuf, time::Instant};

/// A model and how it came out.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Trained {
    /// The model: fitted to all ratings, unless [`TrainOptions::refit`] is off.
    pub model: Model,
    /// The figures of the fit that was evaluated.
    pub report: TrainReport,
}

/// What `als-gpu train --json` prints.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct TrainReport {
    /// The back end that finished the work.
    pub backend: BackendKind,
    /// Its processor or adapter.
    pub device: String,
    /// Why that one.
    pub backend_reason: String,
    /// The data and its split.
    #[serde(flatten)]
    pub data: DataReport,
    /// The settings, none left open.
    pub settings: Settings,
    /// RMSE on the training ratings.
    pub train_rmse: f64,
    /// The loss after each iteration, with [`TrainOptions::track_loss`].
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub losses: Vec<f64>,
    /// Metrics on the validation part, if there is one.
    pub validation: Option<Metrics>,
    /// Metrics on the test part, if there is one.
    pub test: Option<Metrics>,
    /// Row solves that were too ill-conditioned for f32, and were repeated in f64.
    pub rescued_rows: usize,
    /// What its lists can be ordered by, beside `auto`.
    pub orders: Vec<By>,
    /// Whether its scores have all shrunk to nothing, so that its lists are of no use.
    pub collapsed: bool,
    /// Whether the model was fitted again on all ratings after it was measured.
    pub refitted: bool,
    /// Where the time went.
    pub seconds: Seconds,
    /// The same in detail, with [`TrainOptions::timings`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timings: Option<Timings>,
}

/// Wall-clock times.
#[derive(Debug, Clone, Copy, Default, Serialize)]
#[non_exhaustive]
pub struct Seconds {
    /// Building the sparse rows, and all iterations.
    pub fit: f64,
    /// Measuring the model.
    pub evaluate: f64,
    /// Fitting again on all ratings.
    pub refit: f64,
    /// Learning the lists that go beyond the score, and counting their tables.
    pub lists: f64,
}

/// Runs `work` and adds its time to `seconds`.
pub(crate) fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}

/// Trains a model. By default it measures the model on a held-out tenth of `ratings`, then fits
/// again on all of them. It takes `ratings` so that their memory can be reused.
pub fn train(ratings: Ratings, options: &TrainOptions, monitor: &dyn Monitor) -> Result<Trained> {
    options.check()?;
    let split = match (options.split, &options.test) {
        (Some(split), Some(_)) if split != Split::NONE => {
            bail!(Settings, "with `test`, all of the data is for training; leave out `split` or `test`")
        }
        (_, Some(_)) => Split::NONE,
        (split, None) => split.unwrap_or(Split::TRAIN_TEST),
    };
    let job = TrainOptions::job(&options.settings, &ratings)?;
    let start = Instant::now();
    let mut engine = Engine::open(
        &options.compute,
        job.times(1 + usize::from(options.refit && split != Split::NONE)),
        monitor,
    )?;
    if options.timings {
        engine.keep_timings(start);
    }
    engine.end_phase("opening");
    engine.threads().install(|| train_on(engine, ratings, split, options))
}

fn train_on(
    mut engine: Engine<'_>,
    ratings: Ratings,
    split: Split,
    options: &TrainOptions,
) -> Result<Trained> {
    let (monitor, mut seconds) = (engine.monitor(), Seconds::default());
    let (parts, entries) = Parts::divide(ratings, split, options, options.settings.rank, monitor)?;
    engine.end_phase("split");
    engine.announce();
    let (mut fitter, model, losses) = timed(&mut seconds.fit, || -> Result<_> {
        let mut fitter = Fitter::load(engine, entries, &parts, &options.settings)?;
        if let Some(init) = &options.init {
            parts.compare_with(init, monitor);
        }
        let (model, losses) =
            fit(&mut fitter, &parts, &options.settings, options, options.checkpoint.clone())?;
        Ok((fitter, model, losses))
    })?;
    let (train_rmse, held) = timed(&mut seconds.evaluate, || -> Result<_> {
        Ok((fitter.training_rmse(&model)?, parts.to_measure(&model.dataset, monitor)))
    })?;
    fitter.engine().end_phase("evaluation");
    let fit = Fit { fitter, model, settings: options.settings.clone(), held, validation: None };
    let Outcome { engine, model, data, validation, test, refitted } =
        fit.conclude(parts, options, &mut seconds)?;
    let report = TrainReport {
        backend: engine.kind(),
        device: engine.device(),
        backend_reason: engine.reason().into(),
        orders: model.orders(),
        collapsed: model.has_collapsed(),
        data,
        settings: Settings { iters: options.settings.iters, ..model.settings().clone() },
        train_rmse,
        losses,
        validation,
        test,
        rescued_rows: engine.rescued(),
        refitted,
        seconds,
        timings: engine.timings(),
    };
    Ok(Trained { model, report })
}

/// Runs all iterations, or those that a checkpoint lacks. Also gives the losses, if tracked.
fn fit(
    fitter: &mut Fitter<'_>,
    parts: &Parts,
    settings: &Settings,
    options: &TrainOptions,
    path: Option<PathBuf>,
) -> Result<(Model, Vec<f64>)> {
    let (monitor, total) = (fitter.engine().monitor(), settings.iters);
    fitter.begin(settings, options.init.as_ref())?;
    let checkpoint = path.clone().map(|path| Checkpoint::resume(path, fitter, total)).transpose()?;
    let mut losses = Vec::new();
    monitor.event(Event::Fit { done: fitter.done(), total });
    while fitter.done() < total {
        let due = (fitter.done() + 1).is_multiple_of(options.checkpoint_every) || fitter.done() + 1 == total;
        fitter.iterate(fitter.done() + 1 == total || (due && checkpoint.is_some()))?;
        if fitter.engine().was_misled() {
            // The prior may have been learned from wrong vectors.
            return fit(fitter, parts, settings, options, path);
        }
        if options.track_loss {
            losses.push(fitter.engine().loss()?);
        }
        if let Some(checkpoint) = checkpoint.as_ref().filter(|_| due) {
            checkpoint.save(fitter, parts.guard.provenance.readers)?;
        }
        monitor.event(Event::Fit { done: fitter.done(), total });
    }
    let model = fitter.model()?;
    fitter.engine().end_phase("model");
    Ok((model, losses))
}
