//! The parts of a split that follows time: 0 for training, 1 for validation and 2 for test.

use super::Split;
use super::split::part;
use super::table::{Clock, TimeFormat};
use crate::error::{Result, bail, quoted};
use crate::linalg::stats::nth_key;
use rayon::prelude::*;

/// Milliseconds since 1970 of a date, a date and time, or a count, written as data may have them.
pub(crate) fn parse_time(text: &str) -> Option<i64> {
    let mut clock = Clock::default();
    let mut time = [clock.read(text.trim().as_bytes(), &TimeFormat::Detect, 0, 0)];
    clock.settle(&mut time).ok().map(|()| time[0])
}

/// As ISO 8601, in UTC.
pub(crate) fn format_time(time: i64) -> String {
    jiff::Timestamp::from_millisecond(time).map_or(time.to_string(), |time| time.to_string())
}

/// The earliest rows first, in the shares of `split`.
///
/// A moment stays whole, on the earlier side, so that no basket is on both. But if that would take more than half of
/// the later part, the moment is cut in the order of the file.
pub(super) fn parts_by_shares(times: &[i64], split: Split) -> Vec<u8> {
    let key = |row: usize| u128::from(times[row].abs_diff(i64::MIN)) << 64 | row as u128;
    let first_key = |cut: usize, end: usize| {
        let last_before = nth_key(times.len(), 128, key, cut - 1);
        let end_of_moment = last_before | u128::from(u64::MAX);
        let before = (0..times.len()).into_par_iter().filter(|&row| key(row) <= end_of_moment).count();
        if 2 * (before - cut) <= end - cut { end_of_moment } else { last_before + 1 }
    };
    let [validation, test] = split.cuts(times.len());
    let first_of_test = (test < times.len()).then(|| first_key(test, times.len()));
    let firsts =
        [if validation < test { Some(first_key(validation, test)) } else { first_of_test }, first_of_test];
    (0..times.len()).into_par_iter().map(|row| part(key(row), &firsts)).collect()
}

/// The test part from the moment `at` on. If it `validates`, that part is the last tenth before.
pub(super) fn parts_at(times: &[i64], at: i64, validates: bool) -> Result<Vec<u8>> {
    let earlier: Vec<i64> = times.iter().copied().filter(|&time| time < at).collect();
    if earlier.is_empty() || earlier.len() == times.len() {
        let [first, last] =
            [times.iter().min(), times.iter().max()].map(|time| format_time(*time.expect("there are rows")));
        bail!(
            Settings,
            "`split_at` is {}, and the data runs from {first} to {last}; give a time in between",
            quoted(&format_time(at))
        );
    }
    let split = if validates { Split::TRAIN_TEST.validating() } else { Split::NONE };
    let mut before = parts_by_shares(&earlier, split).into_iter();
    Ok(times.iter().map(|&time| if time < at { before.next().expect("it was counted") } else { 2 }).collect())
}

/// Each user's last rows, one for each part that `split` holds out, as long as one is left to train on.
pub(super) fn parts_by_last(users: &[u32], count: usize, times: &[i64], split: Split) -> Vec<u8> {
    let (mut parts, mut left) = (vec![0; users.len()], vec![0usize; count]);
    users.iter().for_each(|&user| left[user as usize] += 1);
    let (validates, tests) = split.holds_out();
    for part in [tests.then_some(2), validates.then_some(1)].into_iter().flatten() {
        let mut lasts: Vec<Option<usize>> = vec![None; count];
        for (row, &user) in users.iter().enumerate().filter(|&(row, _)| parts[row] == 0) {
            let last = &mut lasts[user as usize];
            if last.is_none_or(|last| times[row] >= times[last]) {
                *last = Some(row);
            }
        }
        for (last, left) in lasts.into_iter().zip(&mut left) {
            if let Some(last) = last.filter(|_| *left > 1) {
                parts[last] = part;
                *left -= 1;
            }
        }
    }
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_stays_whole_unless_it_is_most_of_the_later_part() {
        let half = "50/50".parse().unwrap();
        assert_eq!(parts_by_shares(&[9, 1, 2, 3, 4, 4, 7, 8], half), [2, 0, 0, 0, 0, 0, 2, 2]);
        assert_eq!(parts_by_shares(&[4, 4, 4, 4, 4, 4, 4, 1], half), [0, 0, 0, 2, 2, 2, 2, 0]);
    }

    #[test]
    fn a_time_may_be_a_date_or_a_count() {
        for text in ["2011-11-01", "2011-11-01T01:00:00+01:00", "1320105600", "1 Nov 2011"] {
            assert_eq!(parse_time(text), Some(1_320_105_600_000), "{text}");
        }
        assert_eq!(["01/11/2011", "soon", ""].map(parse_time), [None; 3]);
    }
}
