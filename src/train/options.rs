//! Everything that a training run can be told.

use crate::backend::Job;
use crate::error::{Result, bail, quoted};
use crate::model::SaveGuard;
use crate::settings::{Objective, Statistics};
use crate::{
    Compute, Dropped, Features, Model, RankingOptions, Ratings, Settings, Split, SplitBy, system::atomic,
};
use std::path::PathBuf;

/// The options of [`train`](crate::train()) and [`tune`](crate::tune()).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TrainOptions {
    /// What to train.
    pub settings: Settings,
    /// Where.
    pub compute: Compute,
    /// How much to hold out. With `None`: 90/10 for `train` and 80/10/10 for `tune`, less the
    /// test part if `test` is given.
    pub split: Option<Split>,
    /// What decides which ratings are held out.
    pub split_by: SplitBy,
    /// Test on the events from this moment on, in place of a share: a date, a date and time, or a count since 1970.
    pub split_at: Option<String>,
    /// Whether rows that have no times are in order of time.
    pub ordered: bool,
    /// Whether to keep no events and learn no `soon` or `next`, even if the data has times.
    pub no_time: bool,
    /// Nobody will use the model, so it needs no lists but those that are measured.
    pub(crate) discards_model: bool,
    /// Separate ratings to test on. They are never trained on.
    pub test: Option<Ratings>,
    /// How implicit models' lists are measured.
    pub ranking: RankingOptions,
    /// Whether to fit again on all ratings after measuring (the default), so that the model
    /// lacks none.
    pub refit: bool,
    /// A model of the same rank to continue from. The data may have other users and items.
    pub init: Option<Model>,
    /// What is known of the items. One that has features and no rating gets a vector too.
    pub item_features: Option<Features>,
    /// The same of the users.
    pub user_features: Option<Features>,
    /// Whether to measure an explicit model's lists too: by appeal, if it has the pattern prior.
    pub lists: bool,
    /// Whether the new model may be saved over `init` even though the data lacks most of its ratings.
    pub allow_drop: bool,
    /// A file that the model is saved to as training goes. If it is there from the same run, cut
    /// short, training resumes from it and gives the same bits as an unbroken run.
    pub checkpoint: Option<PathBuf>,
    /// Iterations between checkpoints.
    pub checkpoint_every: usize,
    /// Whether to compute the loss after each iteration.
    pub track_loss: bool,
    /// Whether `train` reports the time of each phase, and of each of a GPU's kernels.
    pub timings: bool,
}

impl Default for TrainOptions {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            compute: Compute::default(),
            split: None,
            split_by: SplitBy::default(),
            split_at: None,
            ordered: false,
            no_time: false,
            discards_model: false,
            test: None,
            ranking: RankingOptions::default(),
            refit: true,
            init: None,
            item_features: None,
            user_features: None,
            lists: false,
            allow_drop: false,
            checkpoint: None,
            checkpoint_every: 1,
            track_loss: false,
            timings: false,
        }
    }
}

impl TrainOptions {
    /// Finds what is wrong before any data is read.
    pub(crate) fn check(&self) -> Result<()> {
        self.check_settings(&self.settings)?;
        self.compute.check()?;
        self.ranking.check()?;
        self.split_time()?;
        if let Some(empty) = [&self.user_features, &self.item_features]
            .into_iter()
            .flatten()
            .find(|table| table.ids.is_empty())
        {
            bail!(Data, "{} has no features: it is empty but for any header; check the file", empty.source);
        }
        if self.checkpoint_every == 0 {
            bail!(Settings, "`checkpoint_every` is 0; it must be at least 1");
        }
        self.checkpoint.as_deref().map_or(Ok(()), atomic::check_writable)
    }

    /// Whether the model keeps its events, and learns lists from them. A preset is another library's model.
    pub(crate) fn learns_lists(&self) -> bool {
        !self.no_time && self.settings.preset == crate::Preset::Default
    }

    pub(crate) fn split_kind(&self) -> SplitBy {
        if self.split_at.is_some() { SplitBy::Time } else { self.split_by }
    }

    /// `split_at`, in milliseconds since 1970.
    pub(crate) fn split_time(&self) -> Result<Option<i64>> {
        let Some(text) = &self.split_at else { return Ok(None) };
        if self.split.is_some()
            || self.test.is_some()
            || !matches!(self.split_by, SplitBy::Random | SplitBy::Time)
        {
            bail!(Settings, "`split_at` says what is held out; leave out `split`, `split_by` and `test`");
        }
        match crate::data::parse_time(text) {
            Some(time) => Ok(Some(time)),
            None => bail!(
                Settings,
                "`split_at` is {}; write it as 2024-11-30, as 2024-11-30T18:00+01:00 or in seconds since 1970",
                quoted(text)
            ),
        }
    }

    /// The work of fitting `ratings` under `settings`.
    pub(crate) fn job(settings: &Settings, ratings: &Ratings) -> Result<Job> {
        let data = Statistics::guessed(ratings.entries.len(), ratings.users.len(), ratings.items.len());
        Ok(data.iteration(&Objective::resolve(settings, &data)?).times(settings.iters))
    }

    /// Starts opening a GPU and compiling its kernels, if training on the file at `data` is likely to use
    /// one. Call it before reading the file, so that the two overlap.
    pub fn open_early(&self, data: impl AsRef<std::path::Path>) {
        // About what a rating takes as text; a guess that is off costs only the overlap.
        let ratings = crate::data::size_on_disk(data.as_ref()) as usize / 24;
        let data = Statistics::guessed(ratings, ratings / 150, ratings / 300);
        let Ok(objective) = Objective::resolve(&self.settings, &data) else { return };
        let job = data.iteration(&objective).times(self.settings.iters);
        #[cfg(feature = "gpu")]
        self.compute.early.start(&self.compute, job, objective.width(), objective.method);
        #[cfg(not(feature = "gpu"))]
        let _ = job;
    }

    /// What the `init` model has and `ratings` lack, and the guard of a model that is trained on them.
    pub(crate) fn guard(&self, ratings: &Ratings) -> (Option<Dropped>, SaveGuard) {
        let init = self.init.as_ref().map(|init| (init, Dropped::count(init, ratings)));
        (init.map(|(_, dropped)| dropped), SaveGuard::for_training(ratings, init, self.allow_drop))
    }

    /// Fails unless `settings` could be trained with these options.
    pub(crate) fn check_settings(&self, settings: &Settings) -> Result<()> {
        settings.check()?;
        let rank = settings.rank;
        if settings.preset != crate::Preset::Default
            && (self.item_features.is_some() || self.user_features.is_some())
        {
            bail!(
                Settings,
                "a `preset` is another library's model, which has no features; leave out it, or `item_features` and `user_features`"
            );
        }
        match self.init.as_ref().map(|init| init.settings().rank) {
            Some(found) if found != rank => {
                bail!(Settings, "`rank` is {rank}, but the `init` model has rank {found}; they must agree")
            }
            _ => Ok(()),
        }
    }
}
