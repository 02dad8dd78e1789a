//! The back end on one instruction set: its buffers, and the choice of solver for each batch.

use super::basis::Basis;
use super::conjugate::Conjugate;
use super::dense::Dense;
use super::dual::{self, Dual, Space};
use super::gram::Sums;
use super::isa::{Isa, MAX_LANES, MAX_ROWS, Mask, dot, flat};
use super::primal::Primal;
use super::schedule::{Pool, Slot, Sorted, flushed};
use super::stretch::Lanes;
use super::table::Table;
use super::{loss, rank};
use crate::backend::{Equation, Method, Queries, Ranked};
use crate::{Monitor, Result, factors::Factors, sparse::Rows};

/// The most that a solver may magnify f32's rounding error, by its own estimate, in a row that it
/// does not hand back. It leaves a margin below the 1e-3 that back ends must agree to.
pub const TRUSTED_GROWTH: f32 = 2000.0;

/// The work of [`Backend`](crate::backend::Backend), with the instruction set hidden.
pub trait Kernels: Send {
    fn solve(
        &mut self,
        sorted: &Sorted,
        equation: &Equation,
        others: &Factors,
        factors: &mut Factors,
        monitor: &dyn Monitor,
    ) -> Result<Vec<u32>>;
    fn loss(&mut self, rows: &Rows, halves: [(&Factors, &Equation); 2]) -> f64;
    fn set_candidates(&mut self, candidates: &Factors);
    fn rank(&self, queries: Queries<'_>) -> Ranked;
}

/// What every row of one side is solved from.
pub struct Problem<'a, S: Isa> {
    isa: S,
    pub rows: &'a Rows,
    pub equation: &'a Equation,
    pub table: &'a Table<S>,
    /// The lower triangle of `w·YᵀY`; empty if `w` is zero.
    pub shared: &'a [f32],
}

impl<S: Isa> Problem<'_, S> {
    /// Each lane's entries.
    pub fn lanes(&self, batch: &[Slot<'_>]) -> Lanes<'_> {
        let mut lanes = Lanes::default();
        lanes.iter_mut().zip(batch).for_each(|(lane, slot)| *lane = self.rows.row(slot.row));
        lanes
    }

    /// Each lane's `d`: for all columns but the last, and for the last.
    #[inline(always)]
    pub fn ridges(&self, batch: &[Slot<'_>]) -> [S::V; 2] {
        let mut ridges = [1.0; MAX_LANES];
        ridges.iter_mut().zip(batch).for_each(|(ridge, slot)| *ridge = self.equation.ridge[slot.row]);
        [self.isa.load(&ridges), self.isa.load(&self.equation.bias.map_or(ridges, |bias| [bias; MAX_LANES]))]
    }
}

/// Copies each lane of `x` to its target, and returns the lanes that are well within f32's range.
pub fn write<'a, S: Isa>(isa: S, x: &[S::V], targets: impl Iterator<Item = &'a mut [f32]>) -> Mask {
    isa.run(
        #[inline(always)]
        || {
            for (lane, target) in targets.take(S::LANES).enumerate() {
                for (target, numbers) in target.iter_mut().zip(flat(x).chunks_exact(S::LANES)) {
                    *target = numbers[lane];
                }
                target.iter_mut().for_each(|number| *number = flushed(*number));
            }
            isa.at_least(isa.splat(f32::MAX), dot(isa, x, x))
        },
    )
}

/// Buffers that last from one call to the next.
pub struct Machine<S: Isa> {
    isa: S,
    table: Table<S>,
    rotated: Table<S>,
    sums: Sums<S>,
    exact: Pool<(Primal<S>, Dual<S>)>,
    conjugate: Pool<Conjugate<S>>,
    candidates: Option<Dense<S>>,
}

impl<S: Isa> Machine<S> {
    pub fn boxed(isa: S) -> Box<dyn Kernels> {
        let (table, rotated, sums) = (Table::new(isa), Table::new(isa), Sums::new(isa));
        Box::new(Self {
            isa,
            table,
            rotated,
            sums,
            exact: Pool::new(),
            conjugate: Pool::new(),
            candidates: None,
        })
    }

    /// `w·YᵀY` of the table, row-major; empty if `w` is zero.
    fn shared_term(&self, equation: &Equation) -> Vec<f64> {
        let mut shared = match &equation.gram {
            _ if equation.w == 0.0 => Vec::new(),
            Some(given) => given.clone(),
            None => self.sums.of_table(&self.table),
        };
        shared.iter_mut().for_each(|entry| *entry *= f64::from(equation.w));
        shared
    }
}

/// Solves `slots` in batches of `size`, and lists the rows whose bit `solve` does not set.
fn in_batches(
    slots: &mut [Slot<'_>],
    size: usize,
    failed: &mut Vec<u32>,
    mut solve: impl FnMut(&mut [Slot<'_>]) -> Mask,
) {
    for batch in slots.chunks_mut(size) {
        let sound = solve(batch);
        failed.extend((0..batch.len()).filter(|at| sound >> at & 1 == 0).map(|at| batch[at].row as u32));
    }
}

impl<S: Isa> Kernels for Machine<S> {
    fn solve(
        &mut self,
        sorted: &Sorted,
        equation: &Equation,
        others: &Factors,
        factors: &mut Factors,
        monitor: &dyn Monitor,
    ) -> Result<Vec<u32>> {
        let (isa, rows, width, biased) = (self.isa, &*sorted.rows, others.width(), equation.bias.is_some());
        assert!(factors.width() == width && factors.len() == rows.len() && rows.columns() <= others.len());
        let vectors = factors.values_mut().chunks_exact_mut(width);

        if let Method::ConjugateGradient(steps) = equation.method {
            self.table.fill_aligned(others, biased);
            let shared: Vec<f32> = self.shared_term(equation).iter().map(|&entry| entry as f32).collect();
            let shared = (!shared.is_empty()).then(|| Dense::new(isa, &shared, width));
            let problem = Problem { isa, rows, equation, table: &self.table, shared: &[] };
            // With no shared term to multiply by, a row alone keeps its vectors in the cache.
            let together = if shared.is_some() { MAX_ROWS } else { 1 };
            return sorted.solve(together, vectors, monitor, &|slots, failed| {
                let solve = |solver: &mut Conjugate<S>| {
                    in_batches(slots, together, failed, |batch| {
                        solver.solve(&problem, shared.as_ref(), steps, batch)
                    });
                };
                self.conjugate.with(|| Conjugate::new(isa), solve);
            });
        }

        self.table.fill(others, biased);
        let shared = self.shared_term(equation);
        let lower = shared.chunks_exact(width).enumerate().flat_map(|(i, row)| &row[..=i]);
        let lower: Vec<f32> = lower.map(|&entry| entry as f32).collect();
        let space = if equation.method == Method::Nonnegative {
            None
        } else if shared.is_empty() {
            Some(Space { table: &self.table, basis: None })
        } else if dual::repays_rotation::<S>(sorted, others.len(), width) {
            let basis = Basis::new(isa, shared, width);
            self.rotated.fill_rotated(others, &basis.into);
            Some(Space { table: &self.rotated, basis: Some(basis) })
        } else {
            None
        };
        let problem = Problem { isa, rows, equation, table: &self.table, shared: &lower };
        sorted.solve(S::LANES, vectors, monitor, &|slots, failed| {
            let solve = |(primal, dual): &mut (Primal<S>, Dual<S>)| {
                in_batches(slots, S::LANES, failed, |batch| match &space {
                    _ if rows.row(batch[0].row).0.is_empty() => {
                        batch.iter_mut().for_each(|slot| slot.x.fill(0.0));
                        Mask::MAX
                    }
                    Some(space) if space.suits(&problem, batch) => dual.solve(&problem, space, batch),
                    _ => primal.solve(&problem, &self.sums, batch),
                });
            };
            self.exact.with(|| (Primal::new(isa), Dual::new(isa)), solve);
        })
    }

    fn loss(&mut self, rows: &Rows, halves: [(&Factors, &Equation); 2]) -> f64 {
        loss::loss(self.isa, &mut self.table, &self.sums, rows, halves)
    }

    fn set_candidates(&mut self, candidates: &Factors) {
        self.candidates = Some(Dense::new(self.isa, candidates.values(), candidates.width()));
    }

    fn rank(&self, queries: Queries<'_>) -> Ranked {
        rank::rank(self.isa, self.candidates.as_ref().expect("set before use"), queries)
    }
}
