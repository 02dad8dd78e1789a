//! What a model keeps for lists that go beyond its scores, and its tensors. It is plain data here.

use super::container::{Reader, Tensor};
use super::tensors::{self, finite};
use crate::{Result, data::Events, linalg::Factors, sparse::Rows};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::io::{Read, Seek};
use std::ops::Range;

/// The numbers that each item has in [`Timeline::trends`].
pub(crate) const TRENDS: usize = 3;

/// Sets of weights by name, each with the weight of each term by name.
pub(crate) type NamedWeights = BTreeMap<String, BTreeMap<String, f32>>;

/// The training events, and tables that follow from them alone.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Timeline {
    pub events: Events,
    /// Times that divide all events into equal shares, ascending. The last is that of the latest event.
    pub quantiles: Vec<i64>,
    /// For each item, those that most often come soon after it.
    pub follows: Rows,
    /// Each item's number of events, and that number under two rates of forgetting.
    pub trends: Factors,
}

/// What is small enough of a timeline to be in the file's description.
#[derive(Serialize, Deserialize)]
pub(super) struct TimelineOutline {
    pub dated: bool,
}

impl Timeline {
    pub(super) fn outline(&self) -> TimelineOutline {
        TimelineOutline { dated: self.events.dated }
    }

    pub(super) fn tensors(&self) -> Vec<Tensor<'_>> {
        let mut all = vec![
            Tensor::offsets("event_offsets", &self.events.offsets),
            Tensor::vector("event_items", &self.events.items),
            Tensor::vector("event_values", &self.events.values),
            Tensor::vector("event_times", &self.events.times),
            Tensor::vector("time_quantiles", &self.quantiles),
            tensors::matrix("item_trends", &self.trends),
        ];
        all.extend(tensors::of_rows("follows", "items", &self.follows));
        all
    }

    /// Reads it for a model that has these `users` of the file's, and all its `items`.
    pub(super) fn read(
        file: &mut Reader<'_, impl Read + Seek>,
        outline: TimelineOutline,
        users: Range<usize>,
        items: usize,
    ) -> Result<Self> {
        let (span, offsets) = tensors::rebased(file.part("event_offsets", users.start..users.end + 1)?);
        let events = Events {
            offsets,
            items: file.part("event_items", span.clone())?,
            values: finite(file, "event_values", span.clone())?,
            times: file.part("event_times", span)?,
            dated: outline.dated,
        };
        let timeline = Self {
            events,
            quantiles: file.all("time_quantiles")?,
            follows: tensors::rows(file, "follows", "items", 0..items, items)?,
            trends: Factors::new(TRENDS, finite(file, "item_trends", 0..items * TRENDS)?),
        };
        let is_sound = timeline.events.is_sound(items)
            && !timeline.quantiles.is_empty()
            && timeline.quantiles.is_sorted()
            && [timeline.follows.values(), timeline.trends.values()]
                .iter()
                .all(|numbers| numbers.iter().fold(true, |all, &number| all & (number >= 0.0)));
        if is_sound { Ok(timeline) } else { Err(file.damaged("its events are malformed")) }
    }
}
