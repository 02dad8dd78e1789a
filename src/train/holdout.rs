//! Merging repeated rows and holding some out, in the order that the kind of split needs.
//!
//! A split by time cuts events, and only then merges each part's repeats. Merging first would move a pair's
//! early purchases to its latest one, so that the test part held the past. Any other split merges first, so that
//! a pair is on one side only.

use super::TrainOptions;
use crate::data::{Duplicates, Events, Times};
use crate::ids::Ids;
use crate::settings::Objective;
use crate::sparse::Entries;
use crate::{Monitor, Ratings, Result, Split};
use std::sync::Arc;

/// What was taken out of the ratings.
pub(super) struct Held {
    /// The validation and test parts.
    pub parts: [Entries; 2],
    /// Rows that repeated an earlier pair of their part.
    pub duplicates: usize,
    pub events: EventLog,
}

/// The events of a data set, if any are needed.
#[derive(Default)]
pub(crate) struct EventLog {
    /// Whether all that is held out comes after the training part: for everyone, or for each user.
    pub follow_time: bool,
    /// Those before a cut in time, or else all.
    pub earlier: Option<Events>,
    /// Those after it.
    pub later: Vec<Events>,
}

/// Leaves the training part in `ratings`, with its repeats merged.
pub(super) fn divide(
    ratings: &mut Ratings,
    split: Split,
    objective: &Objective,
    options: &TrainOptions,
    monitor: &dyn Monitor,
) -> Result<Held> {
    if options.ordered {
        ratings.assume_ordered();
        if ratings.undated && ratings.is_grouped_by_user() {
            monitor.note("each user's rows lie together, so only the order within them is used");
        }
    }
    let (by, cut_at) = (options.split_kind(), options.split_time()?);
    if split != Split::NONE && by.follows_time() {
        let mut later = ratings.cut(split, by, cut_at)?;
        let mut events = EventLog { follow_time: true, earlier: ratings.events(), later: Vec::new() };
        if options.refit && options.learns_lists() {
            events.later.extend(later.iter().filter_map(Ratings::events));
        }
        let mut duplicates = ratings.prepare_for(objective, monitor)?;
        for part in later.iter_mut().filter(|part| !part.entries.is_empty()) {
            duplicates += part.resolve_duplicates(objective.duplicates(), &())?;
        }
        ratings.times = Times::Absent;
        return Ok(Held { parts: later.map(|part| part.entries), duplicates, events });
    }

    let follow_time =
        split == Split::NONE && options.test.as_ref().is_some_and(|test| ratings.comes_before(test));
    let wants_events = follow_time || (options.learns_lists() && !options.discards_model);
    match &ratings.times {
        Times::Unreadable(why) if wants_events => {
            monitor.note(&format!("going on without times, and so without `by=soon` or `by=next`: {why}"));
        }
        Times::Known(_) if split != Split::NONE => monitor.note(
            "this split ignores the data's times, so the model sees the future and its figures flatter it; \
             `split_by=time` measures what happens next",
        ),
        _ => {}
    }
    let events = EventLog {
        follow_time,
        earlier: wants_events.then(|| ratings.events()).flatten(),
        later: Vec::new(),
    };
    let duplicates = ratings.prepare_for(objective, monitor)?;
    Ok(Held { parts: ratings.hold_out(split, by, options.settings.seed)?, duplicates, events })
}

/// `entries`, which index `ids`, with their repeats merged by `rule`.
pub(super) fn merged(entries: Entries, ids: &[Arc<Ids>; 2], rule: Duplicates) -> Result<Entries> {
    let [users, items] = ids.each_ref().map(|ids| Ids::clone(ids));
    let mut ratings = Ratings::assemble(users, items, entries, Times::Absent)?;
    ratings.resolve_duplicates(rule, &())?;
    Ok(ratings.entries)
}
