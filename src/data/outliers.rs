//! Ratings that lie far off the scale of the rest, such as 45 typed for 4.5.

use super::Ratings;
use crate::Monitor;
use crate::error::{grouped, quoted};
use rayon::prelude::*;
use std::ops::RangeInclusive;

/// The most values from which the usual scale is found. Its ends are then known to about a hundredth of the data.
const SAMPLE: usize = 2048;
/// Fewer values than this have no usual scale.
const LEAST_VALUES: usize = 10;
/// One value in so many, at each end, may be a slip and is left out of the usual scale.
const TRIMMED: usize = 20;
/// A value is far off when it is this many of the scale's spans beyond it: above 11 on a scale of 1 to 5, and
/// over six deviations from the mean of normal values.
const SPANS: f32 = 1.5;
/// The most ratings that a warning names.
const NAMED: usize = 3;

/// What nine in ten of some values lie between.
#[derive(Debug, Clone, Copy)]
pub struct UsualScale([f32; 2]);

impl UsualScale {
    pub fn of(values: &[f32]) -> Option<Self> {
        if values.len() < LEAST_VALUES {
            return None;
        }
        let mut sample: Vec<f32> = if values.len() <= SAMPLE {
            values.to_vec()
        } else {
            // Steps of the golden ratio spread evenly, and unlike a fixed stride never fall in with a file's own period.
            let place = |n: usize| {
                ((n as f64 * std::f64::consts::GOLDEN_RATIO).fract() * values.len() as f64) as usize
            };
            (0..SAMPLE).map(|n| values[place(n)]).collect()
        };
        sample.sort_unstable_by(f32::total_cmp);
        let trimmed = sample.len().div_ceil(TRIMMED);
        let ends = [sample[trimmed], sample[sample.len() - 1 - trimmed]];
        // Beside zeros alone, any other value would be far off.
        (ends != [0.0, 0.0]).then_some(Self(ends))
    }

    /// The values that are not far off. The margin reaches at least to zero, since where nearly all ratings
    /// are 5, a 1 is still a rating.
    fn plausible(self) -> RangeInclusive<f32> {
        let [low, high] = self.0;
        let margin = (SPANS * (high - low)).max(low.abs()).max(high.abs());
        low - margin..=high + margin
    }
}

impl Ratings {
    /// The rows whose values are not in `range`, in order.
    pub(crate) fn rows_outside(&self, range: &RangeInclusive<f32>) -> Vec<usize> {
        const CHUNK: usize = 1 << 14;
        let outside = |(chunk, values): (usize, &[f32])| {
            // Unlike a search that stops early, this check is vectorised.
            let all_inside = values.iter().fold(true, |all, value| all & range.contains(value));
            let searched = if all_inside { 0 } else { values.len() };
            (0..searched)
                .filter(|&at| !range.contains(&values[at]))
                .map(|at| chunk * CHUNK + at)
                .collect::<Vec<_>>()
        };
        self.entries.values.par_chunks(CHUNK).enumerate().flat_map_iter(outside).collect()
    }

    /// `45 (user "7", item "1500")`.
    pub(crate) fn rating_in_words(&self, row: usize) -> String {
        let user = quoted(self.users.get(self.entries.users[row] as usize));
        let item = quoted(self.items.get(self.entries.items[row] as usize));
        format!("{:?} (user {user}, item {item})", self.entries.values[row]).replacen(".0 (", " (", 1)
    }

    /// Where a row is, for a message.
    pub(crate) fn place_of(&self, row: usize) -> String {
        match &self.lines {
            Some(lines) => format!("{} {}", lines.prefix, lines.first + row as u64),
            None => self.source.clone(),
        }
    }

    /// Leaves out these rows as bad ones. Their ids stay, and no rating may be left.
    pub(crate) fn skip_rows(&mut self, rows: &[usize]) {
        let mut dropped = vec![0u64; self.entries.len().div_ceil(64)];
        for row in rows {
            dropped[row / 64] |= 1 << (row % 64);
        }
        self.remove(&dropped);
        self.skipped += rows.len();
    }

    /// Names the ratings that lie far off `scale`, the farthest first.
    pub(crate) fn warn_if_far_off(&self, scale: Option<UsualScale>, monitor: &dyn Monitor) {
        let Some(scale @ UsualScale([low, high])) = scale else { return };
        let mut rows = self.rows_outside(&scale.plausible());
        if rows.is_empty() {
            return;
        }
        let distance = |row: usize| (self.entries.values[row] - low.midpoint(high)).abs();
        rows.sort_by(|&a, &b| distance(b).total_cmp(&distance(a)));
        let named: Vec<String> = rows.iter().take(NAMED).map(|&row| self.rating_in_words(row)).collect();
        monitor.warn(&format!(
            "{} has {} rating(s) far off the scale, where most are from {low} to {high}: {}{}. They distort the \
             model, so correct them; if the values are counts, train with `implicit=true`",
            self.source,
            grouped(rows.len()),
            named.join(", "),
            if rows.len() > NAMED { " and more" } else { "" }
        ));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn far_off(values: impl IntoIterator<Item = f32>, odd: &[f32]) -> Vec<f32> {
        let mut values: Vec<f32> = values.into_iter().chain(odd.iter().copied()).collect();
        let plausible = UsualScale::of(&values).map(UsualScale::plausible);
        values.retain(|value| plausible.as_ref().is_some_and(|range| !range.contains(value)));
        values
    }

    #[test]
    fn slips_are_far_off_and_rare_ratings_are_not() {
        let stars = |count: u16| (0..count).map(|n| f32::from(1 + n % 5));
        assert_eq!(far_off(stars(50_000), &[45.0, 0.5, 1e9, 15.0, -99.0]), [45.0, 1e9, 15.0, -99.0]);
        assert_eq!(far_off(stars(12), &[45.0]), [45.0]);
        assert!(far_off([5.0; 500], &[1.0]).is_empty());
        assert!(far_off([0.0; 500], &[1.0]).is_empty());
        assert!(far_off((0..500u16).map(|n| f32::from(70 + n % 20)), &[0.0, 100.0]).is_empty());
    }
}
