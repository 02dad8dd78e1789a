//! The memory that an update needs beside the model and the batch, which is checked before any work is done.

use super::Update;
use crate::ids::Texts;
use crate::system::limits::check_memory;
use crate::{Model, Result, Side};

/// A rating in compressed rows: its column and its value.
const RATING: usize = 8;
/// A rating of the batch: as an entry under the new ids, in a list that grows by doubling, and then in rows.
const NEW_RATING: usize = 2 * 12 + 2 * RATING;
/// An event: its item, value and time.
const EVENT: usize = 16;
/// The flags, offsets and old-to-new indices of a user or item.
const INDICES: usize = 48;

pub fn check(model: &Model, update: &Update) -> Result<()> {
    let batch = update.ratings.as_ref().map_or(0, |batch| batch.entries.len());
    let ratings = RATING * (model.dataset.history.indices().len() + batch) + NEW_RATING * batch;
    let sides: usize = Side::BOTH.into_iter().map(|side| of_side(model, update, side)).sum();
    let titles = 3 * bytes_of(&model.dataset.titles);
    let bytes = (ratings + sides + titles) as u64 + crate::train::memory::of_squares(model.objective.rank);
    let timeline = model.timeline.as_ref().map_or(0, |timeline| {
        let events = timeline.events.len() + 3 * batch;
        (EVENT * events) as u64 + crate::blend::timeline::bytes(events, timeline.trends.len())
    });
    check_memory(bytes + timeline, "the update")
}

fn of_side(model: &Model, update: &Update, side: Side) -> usize {
    let old = &model.dataset.ids[side];
    let batch_ids = update.ratings.as_ref().map(|batch| [&batch.users, &batch.items][side]);
    let table_ids = update.features(side).map(|table| &*table.ids);
    let (mut rows, mut id_bytes) = (old.len(), bytes_of(old));
    let mut touched_rows = 0;
    let mut touched_ratings = update.ratings.as_ref().map_or(0, |batch| batch.entries.len());
    for ids in batch_ids.into_iter().chain(table_ids) {
        let known: Vec<u32> = ids.iter().filter_map(|id| old.find(id)).collect();
        rows += ids.len() - known.len();
        id_bytes += bytes_of(ids);
        touched_rows += ids.len();
        touched_ratings += known.into_iter().map(|row| model.ratings_of(side, row)).sum::<usize>();
    }
    let vector = 4 * (model.objective.width() + 4);
    let pattern = |side: Side| model.priors[side].as_ref().map_or(0, |prior| 4 * prior.weights.len());
    let features = model.priors[side].as_ref().and_then(|prior| prior.side_features.as_ref());
    let features = features.map_or(0, |(features, weights)| {
        4 * RATING * features.rows.indices().len() + 4 * weights.values().len()
    });
    // Each vector is in the new model, and while the other side is solved, in the back end and in its table.
    let every_row = 3 * vector + pattern(side.other()) + INDICES;
    // A touched row has its start, its solution, its prior's mean and the features that give that.
    let touched_row = 3 * vector + 2 * pattern(side) + INDICES;
    // Ids are copied while they are merged, and touched ratings are held both as read and as solved.
    3 * id_bytes + features + rows * every_row + touched_rows * touched_row + 3 * RATING * touched_ratings
}

fn bytes_of(texts: &Texts) -> usize {
    let (text, ends) = texts.parts();
    text.len() + size_of_val(ends)
}
