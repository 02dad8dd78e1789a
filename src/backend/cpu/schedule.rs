//! How a side's rows are cut into parallel work, in a way that no thread count changes.

use crate::{Monitor, Result, linalg::Factors, sparse::Rows};
use rayon::prelude::*;
use std::{
    cmp::Reverse,
    sync::{Arc, Mutex, OnceLock, PoisonError},
};

/// A task ends once its rows hold this many entries.
const TASK_ENTRIES: usize = 2048;
/// What a row costs apart from its entries, counted in entries.
const ROW_COST: usize = 12;

/// A side's rows, and their order from the longest to the shortest.
pub struct Sorted {
    pub rows: Arc<Rows>,
    /// Made on first use, since conjugate gradients take the rows in their own order.
    order: OnceLock<Vec<u32>>,
}

/// A row to solve, and the vector that receives its solution.
pub struct Slot<'a> {
    pub row: usize,
    pub x: &'a mut [f32],
}

impl Sorted {
    pub fn new(rows: Arc<Rows>) -> Self {
        Self { rows, order: OnceLock::new() }
    }

    fn order(&self) -> &[u32] {
        self.order.get_or_init(|| {
            let mut order: Vec<u32> = (0..self.rows.len() as u32).collect();
            order.par_sort_by_key(|&row| Reverse(self.rows.row(row as usize).0.len()));
            order
        })
    }

    /// The length of the longest row in each batch of `size`.
    pub fn batch_lengths(&self, size: usize) -> impl Iterator<Item = usize> {
        self.order().iter().step_by(size).map(|&row| self.rows.row(row as usize).0.len())
    }

    /// Calls `solve` in parallel on runs of whole batches of `size` rows, longest row first within
    /// each. It adds the rows that fail to its list; all of those are returned in order.
    pub fn solve(
        &self,
        size: usize,
        vectors: std::slice::ChunksExactMut<'_, f32>,
        monitor: &dyn Monitor,
        solve: &(dyn Fn(&mut [Slot<'_>], &mut Vec<u32>) + Sync),
    ) -> Result<Vec<u32>> {
        let mut vectors: Vec<&mut [f32]> = vectors.collect();
        let mut slots: Vec<Slot<'_>> = (self.order().iter().map(|&row| row as usize))
            .map(|row| Slot { row, x: std::mem::take(&mut vectors[row]) })
            .collect();
        drop(vectors);
        let (mut tasks, mut rest) = (Vec::new(), &mut slots[..]);
        while let Some(first) = rest.first() {
            let cost = size * (self.rows.row(first.row).0.len() + ROW_COST);
            let rows = (size * TASK_ENTRIES.div_ceil(cost)).min(rest.len());
            tasks.extend(rest.split_off_mut(..rows));
        }
        run(tasks, monitor, solve)
    }
}

/// Consecutive rows: the first one's index, and all their vectors.
type Run<'a> = (usize, &'a mut [f32]);

/// Calls `solve` in parallel on runs of whole batches of `size` rows. They stay in their own order, in which
/// neighbours often share entries and so the cache.
pub fn solve_in_order(
    rows: &Rows,
    size: usize,
    vectors: &mut Factors,
    monitor: &dyn Monitor,
    solve: &(dyn Fn(Run<'_>, &mut Vec<u32>) + Sync),
) -> Result<Vec<u32>> {
    let (width, mut rest, mut tasks, mut first) = (vectors.width(), vectors.values_mut(), Vec::new(), 0);
    for end in (1..=rows.len().div_ceil(size)).map(|batch| rows.len().min(batch * size)) {
        let cost = rows.offsets()[end] - rows.offsets()[first] + ROW_COST * (end - first);
        if cost >= 2 * TASK_ENTRIES || end == rows.len() {
            tasks.extend(rest.split_off_mut(..(end - first) * width).map(|vectors| (first, vectors)));
            first = end;
        }
    }
    run(tasks, monitor, solve)
}

fn run<T: Send>(
    tasks: Vec<T>,
    monitor: &dyn Monitor,
    solve: &(impl Fn(T, &mut Vec<u32>) + Sync + ?Sized),
) -> Result<Vec<u32>> {
    let failed = tasks.into_par_iter().with_max_len(1).map(|task| {
        monitor.check()?;
        let mut failed = Vec::new();
        solve(task, &mut failed);
        Ok(failed)
    });
    let mut failed = failed.collect::<Result<Vec<_>>>()?.concat();
    failed.sort_unstable();
    Ok(failed)
}

/// Scratch space for tasks to borrow. A thread that waits for a long row's pieces takes up other
/// tasks meanwhile, so one for each thread would not do.
pub struct Pool<T>(Mutex<Vec<T>>);

impl<T> Pool<T> {
    pub fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    /// Lends `work` a spare value, or a new one from `make`.
    pub fn with<R>(&self, make: impl FnOnce() -> T, work: impl FnOnce(&mut T) -> R) -> R {
        let spare = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let taken = spare().pop();
        let mut value = taken.unwrap_or_else(make);
        let result = work(&mut value);
        spare().push(value);
        result
    }
}
