//! Rows that repeat a user and item.
//!
//! Each user's rows are visited together, with a table by item of what that user has met.
//! Where the rows are not already in order of user they are gathered a few users at a time,
//! which keeps the extra memory near four bytes a rating.

use super::{Ratings, Times};
use crate::error::{Result, bail, grouped, quoted};
use crate::monitor::Monitor;
use crate::system::limits::{check_memory, reserve};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const PURPOSE: &str = "looking for repeated pairs";

/// What becomes of rows with the same user and item.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Duplicates {
    /// The row with the latest time stays; among equals, the last in the file.
    Latest,
    /// That row stays, with the sum of all the values.
    Sum,
    /// All stay.
    Keep,
}

impl Ratings {
    /// The number of rows that repeat an earlier pair.
    pub(super) fn repeats(&self) -> usize {
        let pair = |(&user, &item): (&u32, &u32)| u64::from(user) << 32 | u64::from(item);
        let mut pairs: Vec<u64> = self.entries.users.par_iter().zip(&self.entries.items).map(pair).collect();
        pairs.par_sort_unstable();
        pairs.par_windows(2).filter(|two| two[0] == two[1]).count()
    }

    /// Applies `rule`, and gives the number of rows that repeat an earlier pair. The order
    /// of the rows that stay is kept. A failure changes nothing.
    #[doc(hidden)]
    pub fn resolve_duplicates(&mut self, rule: Duplicates, monitor: &dyn Monitor) -> Result<usize> {
        let (users, rows) = (&self.entries.users, self.entries.len());
        let sorted = users
            .par_chunks(1 << 16)
            .enumerate()
            .all(|(at, chunk)| chunk.is_sorted() && (at == 0 || users[(at << 16) - 1] <= chunk[0]));
        // Each worker on unsorted rows scans them all, so many would only contend for memory.
        let workers = rayon::current_num_threads().min(if sorted { 64 } else { 16 }).min(1 + rows / 4096);
        let waves = if sorted || rows < 1 << 21 { 1 } else { 2 };
        let gathered = if sorted { 0 } else { 8 * rows / waves + 8 * self.users.len() };
        let tables = workers * self.items.len() * size_of::<Met>() + 8 * self.users.len();
        check_memory((gathered + tables + rows / 8) as u64, PURPOSE)?;

        let starts = self.user_starts(sorted);
        let dropped: Vec<AtomicU64> = (0..rows.div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
        let first_user =
            |task: usize| starts.partition_point(|&start| start < rows * task / (workers * waves));
        let mut sums = Vec::new();
        for wave in 0..waves {
            monitor.check()?;
            let search = |task| {
                let met = vec![Met::NEVER; self.items.len()];
                let search = Search { ratings: self, rule, met, dropped: &dropped, sums: Vec::new() };
                search.run(first_user(task)..first_user(task + 1), &starts, sorted)
            };
            let found: Vec<_> = (wave * workers..(wave + 1) * workers).into_par_iter().map(search).collect();
            sums.extend(found.into_iter().collect::<Result<Vec<_>>>()?);
        }

        let dropped: Vec<u64> = dropped.into_iter().map(AtomicU64::into_inner).collect();
        let repeats = dropped.iter().map(|word| word.count_ones() as usize).sum();
        if repeats > 0 {
            sums.into_iter().flatten().for_each(|(row, sum)| self.entries.values[row] = sum as f32);
            if rule != Duplicates::Keep {
                self.remove(&dropped);
            }
            let outcome = match (rule, &self.times) {
                (Duplicates::Keep, _) => "all are kept",
                (Duplicates::Sum, _) => "their values are summed",
                (Duplicates::Latest, Times::Known(_)) => "the latest of each is kept",
                (Duplicates::Latest, _) => "the last of each in the file is kept",
            };
            let rows = if repeats == 1 { "row repeats" } else { "rows repeat" };
            monitor.note(&format!("duplicates: {} {rows} a user and item; {outcome}", grouped(repeats)));
        }
        Ok(repeats)
    }

    /// Where each user's rows would start in order of user, and lastly the number of rows.
    fn user_starts(&self, sorted: bool) -> Vec<usize> {
        let (users, count) = (&self.entries.users, self.users.len());
        if sorted {
            let start = |user| users.partition_point(|&other| (other as usize) < user);
            return (0..count + 1).into_par_iter().with_min_len(1024).map(start).collect();
        }
        let mut starts = vec![0; count + 1];
        users.iter().for_each(|&user| starts[user as usize + 1] += 1);
        (0..count).for_each(|user| starts[user + 1] += starts[user]);
        starts
    }

    /// Removes the rows whose bits are set.
    pub(super) fn remove(&mut self, dropped: &[u64]) {
        fn compact<T>(column: &mut Vec<T>, dropped: &[u64]) {
            let mut rows = 0_usize..;
            column.retain(|_| rows.next().is_some_and(|row| dropped[row / 64] >> (row % 64) & 1 == 0));
            column.shrink_to_fit();
        }
        rayon::scope(|scope| {
            scope.spawn(|_| compact(&mut self.entries.users, dropped));
            scope.spawn(|_| compact(&mut self.entries.items, dropped));
            scope.spawn(|_| compact(&mut self.entries.values, dropped));
            if let Times::Known(times) = &mut self.times {
                compact(times, dropped);
            }
        });
    }
}

/// The last user to meet an item.
#[derive(Clone, Copy)]
struct Met {
    user: u32,
    /// Where the pair's sum is among this user's sums, once it has repeated.
    sum: Option<u32>,
    /// The row that stays so far.
    row: usize,
}

impl Met {
    const NEVER: Self = Self { user: u32::MAX, sum: None, row: 0 };
}

/// One worker's search through a range of users.
struct Search<'a> {
    ratings: &'a Ratings,
    rule: Duplicates,
    met: Vec<Met>,
    dropped: &'a [AtomicU64],
    /// The rows that stay for repeated pairs, with their sums.
    sums: Vec<(usize, f64)>,
}

impl Search<'_> {
    fn run(mut self, users: Range<usize>, starts: &[usize], sorted: bool) -> Result<Vec<(usize, f64)>> {
        if sorted {
            users.into_iter().try_for_each(|user| self.visit(user as u32, starts[user]..starts[user + 1]))?;
        } else if !users.is_empty() {
            let base = starts[users.start];
            let mut next = starts[users.clone()].to_vec();
            let mut rows = vec![0; starts[users.end] - base];
            for (row, &user) in self.ratings.entries.users.iter().enumerate() {
                if let Some(place) = next.get_mut((user as usize).wrapping_sub(users.start)) {
                    rows[*place - base] = row;
                    *place += 1;
                }
            }
            for user in users {
                self.visit(user as u32, rows[starts[user] - base..starts[user + 1] - base].iter().copied())?;
            }
        }
        Ok(self.sums)
    }

    /// Goes through one user's rows, in file order.
    fn visit(&mut self, user: u32, rows: impl Iterator<Item = usize>) -> Result<()> {
        let Ratings { entries, times, users, items, source, .. } = self.ratings;
        let pair = |row: usize| {
            let (user, item) = (users.get(user as usize), items.get(entries.items[row] as usize));
            format!("user {} and item {}", quoted(user), quoted(item))
        };
        let first_sum = self.sums.len();
        for row in rows {
            let met = &mut self.met[entries.items[row] as usize];
            if met.user != user {
                *met = Met { user, sum: None, row };
                continue;
            }
            let (earlier, value) = (met.row, entries.values[row]);
            let wins = match times {
                Times::Known(times) => times[row] >= times[earlier],
                Times::Unreadable(why)
                    if self.rule == Duplicates::Latest && value != entries.values[earlier] =>
                {
                    bail!(
                        Data,
                        "{} have different ratings, and the latest cannot be told: {why}. \
                         To keep the last in the file instead, leave the time out of `columns`",
                        pair(row)
                    )
                }
                _ => true,
            };
            let loser = if wins { std::mem::replace(&mut met.row, row) } else { row };
            self.dropped[loser / 64].fetch_or(1 << (loser % 64), Relaxed);
            if self.rule == Duplicates::Sum {
                reserve(&mut self.sums, 1, PURPOSE)?;
                let at = *met.sum.get_or_insert_with(|| {
                    self.sums.push((earlier, entries.values[earlier].into()));
                    (self.sums.len() - 1 - first_sum) as u32
                });
                let sum = &mut self.sums[first_sum + at as usize];
                *sum = (met.row, sum.1 + f64::from(value));
            }
        }
        if let Some(&(row, sum)) = self.sums[first_sum..].iter().find(|(_, sum)| (*sum as f32).is_infinite())
        {
            bail!(
                Data,
                "{source}: the values of {} sum to {sum:e}, too large to hold; scale them down",
                pair(row)
            );
        }
        Ok(())
    }
}
