//! New ratings against the model's scale. One slip, such as 45 for 4.5, can put an item at the top of most lists.

use crate::data::UsualScale;
use crate::error::{Result, bail, grouped};
use crate::{Model, Monitor, Ratings};
use std::ops::RangeInclusive;

/// If so many ratings lie exactly at an end of the training range, the scale ends there.
const RATINGS_AT_AN_END: usize = 30;
/// The range of fewer ratings than this says little of the scale.
const FEW_RATINGS: usize = 100;

/// Treats the ratings of `batch` that are off the model's scale as bad rows, unless they are `allowed`.
pub fn screen(model: &Model, batch: &mut Ratings, allowed: bool, monitor: &dyn Monitor) -> Result<()> {
    let has_scale = !model.objective.is_implicit() && batch.has_values;
    let Some([min, max]) = model.objective.scale.range.filter(|_| has_scale) else { return Ok(()) };
    let history = model.dataset.history.values();
    let scale = format!("off the model's scale of {min} to {max}");
    if !allowed && !batch.rows_outside(&(min..=max)).is_empty() {
        let bad = batch.rows_outside(&possible(history, [min, max]));
        if let Some(&first) = bad.first() {
            let fault =
                format!("{}: the rating {} is {scale}", batch.place_of(first), batch.rating_in_words(first));
            let count = grouped(bad.len());
            if !batch.skips_bad_rows {
                bail!(
                    Data,
                    "{fault}; {count} bad row(s) in all: correct them, leave them out with `skip_bad_rows=true`, or \
                     take them as they are with `allow_off_scale=true`"
                );
            }
            monitor.note(&format!("skipped {count} bad row(s); the first is {fault}"));
            batch.skip_rows(&bad);
        }
    }
    let outside = batch.rows_outside(&(min..=max));
    match outside.first() {
        Some(&first) => monitor.warn(&format!(
            "{} has {} rating(s) {scale}, such as {}, which may distort the lists",
            batch.source,
            grouped(outside.len()),
            batch.rating_in_words(first)
        )),
        // A slip in the training data has widened the range.
        None => batch.warn_if_far_off(UsualScale::of(history), monitor),
    }
    Ok(())
}

/// The values that may be on the scale of the training `values`, whose range is `min` to `max`. Few or
/// continuous ratings need not have reached the scale's ends.
fn possible(values: &[f32], [min, max]: [f32; 2]) -> RangeInclusive<f32> {
    let margin = |end: f32| {
        if values.iter().filter(|&&value| value == end).nth(RATINGS_AT_AN_END - 1).is_some() {
            0.0
        } else if values.len() < FEW_RATINGS {
            (max - min).max(min.abs()).max(max.abs())
        } else {
            (max - min) / 2.0
        }
    };
    min - margin(min)..=max + margin(max)
}
