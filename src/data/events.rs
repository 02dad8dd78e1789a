//! Rows as they happened: each user's in order of time, with repeats kept.

use super::{Ratings, Times};
use crate::error::Result;
use crate::ids::{Ids, Side};
use crate::sparse::Entries;
use rayon::prelude::*;
use std::ops::Range;

/// The span that is given to each user's rows where only their order is known.
const WHOLE_HISTORY: i64 = 1 << 40;

/// Every user's events, oldest first. Those of one moment are in the order of their file.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Events {
    /// Where each user's events start, and then the number of all.
    pub offsets: Vec<usize>,
    pub items: Vec<u32>,
    pub values: Vec<f32>,
    pub times: Vec<i64>,
    /// Whether `times` are milliseconds since 1970, and not just numbers that give the order.
    pub dated: bool,
}

/// One row.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Event {
    pub item: u32,
    pub value: f32,
    pub time: i64,
}

impl Events {
    /// No users yet; add them with [`push_user`](Self::push_user).
    pub fn with_capacity(events: usize, dated: bool) -> Self {
        Self {
            offsets: vec![0],
            items: Vec::with_capacity(events),
            values: Vec::with_capacity(events),
            times: Vec::with_capacity(events),
            dated,
        }
    }

    pub fn push_user(&mut self, events: impl IntoIterator<Item = Event>) {
        for Event { item, value, time } in events {
            self.items.push(item);
            self.values.push(value);
            self.times.push(time);
        }
        self.offsets.push(self.items.len());
    }

    /// Of rows in any order, by so many `users`.
    pub fn group(users: usize, entries: &Entries, times: &[i64], dated: bool) -> Self {
        let mut offsets = vec![0; users + 1];
        entries.users.iter().for_each(|&user| offsets[user as usize + 1] += 1);
        (0..users).for_each(|user| offsets[user + 1] += offsets[user]);
        let ((items, values), times) = rayon::join(
            || {
                let items = by_user(&entries.items, &entries.users, &offsets);
                (items, by_user(&entries.values, &entries.users, &offsets))
            },
            || by_user(times, &entries.users, &offsets),
        );
        let mut events = Self { offsets, items, values, times, dated };
        sort_users(&events.offsets, &mut events.items, &mut events.values, &mut events.times);
        events
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn users(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Where a user's events are in the columns.
    pub fn span(&self, user: usize) -> Range<usize> {
        self.offsets[user]..self.offsets[user + 1]
    }

    pub fn at(&self, at: usize) -> Event {
        Event { item: self.items[at], value: self.values[at], time: self.times[at] }
    }

    pub fn of_user(&self, user: usize) -> impl DoubleEndedIterator<Item = Event> + '_ {
        self.span(user).map(|at| self.at(at))
    }

    /// The time of the latest event.
    pub fn last_time(&self) -> Option<i64> {
        (0..self.users()).filter_map(|user| self.of_user(user).next_back()).map(|event| event.time).max()
    }

    /// Whether some events are later than others.
    pub fn has_order(&self) -> bool {
        self.times.iter().any(|&time| time != self.times[0])
    }

    /// Whether this, read from a file, is whole and in order, for a model of so many `items`.
    pub fn is_sound(&self, items: usize) -> bool {
        self.offsets.first() == Some(&0)
            && self.offsets.is_sorted()
            && [self.items.len(), self.values.len(), self.times.len()] == [self.offsets[self.users()]; 3]
            && self.items.iter().all(|&item| (item as usize) < items)
            && (0..self.users()).all(|user| self.times[self.span(user)].is_sorted())
    }

    /// Keeps, in place, the events for which `renumber(user, item)` gives an item.
    pub fn retain(&mut self, renumber: impl Fn(usize, u32) -> Option<u32>) {
        let (mut start, mut kept) = (0, 0);
        for user in 0..self.users() {
            for at in start..self.offsets[user + 1] {
                if let Some(item) = renumber(user, self.items[at]) {
                    self.items[kept] = item;
                    self.values[kept] = self.values[at];
                    self.times[kept] = self.times[at];
                    kept += 1;
                }
            }
            start = std::mem::replace(&mut self.offsets[user + 1], kept);
        }
        self.items.truncate(kept);
        self.values.truncate(kept);
        self.times.truncate(kept);
    }

    /// The events that index the ids `from`, as they index `to`. Those of ids that go are dropped.
    pub fn reindexed(mut self, from: [&Ids; 2], to: [&Ids; 2]) -> Self {
        if from == to {
            return self;
        }
        let [users, items] = Side::BOTH.map(|side| from[side].indices_in(to[side]));
        self.retain(|user, item| users[user].and(items[item as usize]));
        // Both lists of ids are sorted, so the events that stay are in order already.
        let mut offsets = vec![0];
        for old in to[Side::Users].indices_in(from[Side::Users]) {
            offsets.push(old.map_or(offsets[offsets.len() - 1], |old| self.offsets[old as usize + 1]));
        }
        Self { offsets, ..self }
    }

    /// With `more` events of the same users, which come after any of the same moment.
    pub fn joined(mut self, more: &Self) -> Self {
        fn append<T: Copy + Default>(column: &mut Vec<T>, offsets: &[usize], more: &[T], spans: &[usize]) {
            column.reserve_exact(more.len());
            column.resize(column.len() + more.len(), T::default());
            // From the last user down, so that nothing is written over before it has moved.
            for user in (0..offsets.len() - 1).rev() {
                column.copy_within(offsets[user]..offsets[user + 1], offsets[user] + spans[user]);
                let added = &more[spans[user]..spans[user + 1]];
                column[offsets[user + 1] + spans[user]..][..added.len()].copy_from_slice(added);
            }
        }
        append(&mut self.items, &self.offsets, &more.items, &more.offsets);
        append(&mut self.values, &self.offsets, &more.values, &more.offsets);
        append(&mut self.times, &self.offsets, &more.times, &more.offsets);
        self.offsets.iter_mut().zip(&more.offsets).for_each(|(own, more)| *own += more);
        sort_users(&self.offsets, &mut self.items, &mut self.values, &mut self.times);
        self
    }

    /// As rows, user after user.
    pub fn entries(&self) -> Entries {
        Entries {
            users: crate::sparse::row_of_each(&self.offsets),
            items: self.items.clone(),
            values: self.values.clone(),
        }
    }
}

/// A column in order of user, and otherwise as it was.
fn by_user<T: Copy + Default>(column: &[T], users: &[u32], offsets: &[usize]) -> Vec<T> {
    let mut grouped = crate::system::pages::scattered(column.len());
    grouped.resize(column.len(), T::default());
    let mut next = offsets.to_vec();
    for (&user, &value) in users.iter().zip(column) {
        grouped[next[user as usize]] = value;
        next[user as usize] += 1;
    }
    grouped
}

/// Puts each user's events in order of time. The columns start at `offsets[0]`.
fn sort_users(offsets: &[usize], items: &mut [u32], values: &mut [f32], times: &mut [i64]) {
    /// Events that one task sorts.
    const TASK: usize = 1 << 15;
    if offsets.len() > 2 && items.len() > TASK {
        let middle = offsets.len() / 2;
        let cut = offsets[middle] - offsets[0];
        let (items, values, times) =
            (items.split_at_mut(cut), values.split_at_mut(cut), times.split_at_mut(cut));
        rayon::join(
            || sort_users(&offsets[..=middle], items.0, values.0, times.0),
            || sort_users(&offsets[middle..], items.1, values.1, times.1),
        );
        return;
    }
    let mut sorted = Vec::new();
    for span in offsets.windows(2).map(|ends| ends[0] - offsets[0]..ends[1] - offsets[0]) {
        if !times[span.clone()].is_sorted() {
            sorted.clear();
            sorted.extend(span.clone().map(|at| Event {
                item: items[at],
                value: values[at],
                time: times[at],
            }));
            sorted.sort_by_key(|event| event.time);
            for (at, event) in span.zip(&sorted) {
                (items[at], values[at], times[at]) = (event.item, event.value, event.time);
            }
        }
    }
}

impl Ratings {
    /// The rows as events, if they have times. Repeats must not have been merged yet.
    pub(crate) fn events(&self) -> Option<Events> {
        let Times::Known(times) = &self.times else { return None };
        Some(Events::group(self.users.len(), &self.entries, times, !self.undated))
    }

    /// The rows of `events`, which index these ids.
    pub(crate) fn of_events(users: Ids, items: Ids, events: &Events) -> Result<Self> {
        let ratings = Self::assemble(users, items, events.entries(), Times::Known(events.times.clone()))?;
        Ok(Self { undated: !events.dated, ..ratings })
    }

    /// Whether both have times, and no row of `other` is before any of these.
    pub(crate) fn comes_before(&self, other: &Self) -> bool {
        let (Times::Known(own), Times::Known(others)) = (&self.times, &other.times) else { return false };
        !self.undated && !other.undated && own.iter().max() <= others.iter().min()
    }

    pub(crate) fn is_grouped_by_user(&self) -> bool {
        self.entries.users.chunk_by(|a, b| a == b).count() == self.users.len()
    }

    /// Takes the order of the rows for their order in time, unless they have times.
    ///
    /// Where each user's rows lie together, the file says nothing of the order between users. Each user's
    /// events are then spread over one common span, so that a cut in time takes the end of everyone's.
    pub(crate) fn assume_ordered(&mut self) {
        if matches!(self.times, Times::Known(_)) {
            return;
        }
        let runs = self.entries.users.chunk_by(|a, b| a == b);
        let spread = |run: &[u32]| {
            let step = WHOLE_HISTORY / run.len() as i64;
            (0..run.len() as i64).rev().map(move |from_end| WHOLE_HISTORY - from_end * step)
        };
        self.times = Times::Known(match self.is_grouped_by_user() {
            true => runs.flat_map(spread).collect(),
            false => (0..self.entries.len()).into_par_iter().map(|row| row as i64).collect(),
        });
        self.undated = true;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    type Row = (u32, u32, i64);

    fn grouped(users: usize, rows: &[Row]) -> Events {
        let mut entries = Entries::default();
        rows.iter().for_each(|&(user, item, time)| entries.push(user, item, (item as i64 * time) as f32));
        Events::group(users, &entries, &rows.iter().map(|row| row.2).collect::<Vec<_>>(), true)
    }

    fn ids(numbers: impl Iterator<Item = u32>) -> Ids {
        Ids::from_sorted(numbers.map(|number| number.to_string()).collect()).unwrap()
    }

    #[test]
    fn events_of_one_moment_keep_the_order_of_the_file() {
        let events = grouped(2, &[(1, 9, 5), (0, 3, 7), (1, 2, 5), (1, 4, 1), (1, 9, 5)]);
        assert_eq!((events.offsets, events.items), (vec![0, 1, 5], vec![3, 4, 9, 2, 9]));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn joining_and_reindexing_give_what_grouping_afresh_gives(rows in vec((0..6u32, 0..6u32, 0..9i64), 0..60), cut in 0..60usize) {
            let (first, second) = rows.split_at(cut.min(rows.len()));
            let all = grouped(6, first).joined(&grouped(6, second));
            prop_assert!(all.is_sound(6));
            prop_assert_eq!(&all, &grouped(6, &rows));

            // The first two users and the last item go, and two users arrive.
            let moved = all.reindexed([&ids(0..6), &ids(0..6)], [&ids(2..8), &ids(0..5)]);
            let kept = rows.iter().filter(|row| row.0 >= 2 && row.1 < 5).map(|row| (row.0 - 2, row.1, row.2));
            prop_assert_eq!(moved, grouped(6, &kept.collect::<Vec<_>>()));
        }
    }
}
