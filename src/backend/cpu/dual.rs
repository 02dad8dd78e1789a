//! The exact solution of a batch of short rows from their `entries × entries` systems.
//!
//! With `B = w·YᵀY + diag(d)`, and the row's own vectors as the rows of `Z`:
//!
//! ```text
//! x = B⁻¹·(Zᵀ·α + d∘m)    where    (diag(1/a) + Z·B⁻¹·Zᵀ) α = b/a − Z·B⁻¹·(d∘m)
//! ```
//!
//! `B` is diagonal for explicit data. Otherwise it is tridiagonal in a [`Basis`], where it is
//! factorised as `L·D·Lᵀ`.

use super::basis::Basis;
use super::cholesky;
use super::entries::Interleaved;
use super::gram::DEPTH;
use super::problem::{Batch, Problem, TRUSTED_GROWTH, into_lanes, write};
use super::schedule::{Slot, Sorted};
use super::table::Table;
use super::triangle::{Panel, Scales, accumulate, diagonal, start};
use crate::linalg::isa::{Isa, MAX_ROWS, Mask, add_scaled, dot, flat, flat_mut, room};
use crate::linalg::{NEGLIGIBLE, flushed};

/// Stands in for an `a` of zero, which has no reciprocal.
const LEAST_WEIGHT: f32 = 1e-20;
/// The greatest condition number of a rotated `B`. A rotation mixes large columns into small ones.
const MOST_CONDITION: f32 = 1000.0;

/// The multiplications that the dual system saves on a row, or `None` if it saves too few.
fn saving(entries: usize, width: usize, rotated: bool) -> Option<usize> {
    let cost = |order: usize, depth: usize| order * order * (3 * depth + order + 24) / 6;
    let extra = 2 * entries * width + if rotated { width * (width + 2 * entries) } else { 0 };
    (entries < width).then(|| cost(width, entries).checked_sub(cost(entries, width) + extra))?
}

/// Whether a side's short rows save more than it costs to find a basis and rotate `others` vectors.
pub fn repays_rotation<S: Isa>(sorted: &Sorted, others: usize, width: usize) -> bool {
    let savings = sorted.batch_lengths(S::LANES).filter_map(|entries| saving(entries, width, true));
    let saved: f64 = savings.map(|saving| (saving * S::LANES) as f64).sum();
    saved > (others + 40 * width) as f64 * (width * (width + 16)) as f64
}

/// What the dual systems of one side share.
pub struct DualInputs<'a, S: Isa> {
    /// The other side's vectors, rotated if there is a basis.
    pub table: &'a Table<S>,
    pub basis: Option<Basis<S>>,
}

impl<S: Isa> DualInputs<'_, S> {
    /// Whether the dual system is cheaper for this batch, and positive definite for all its rows.
    pub fn suits(&self, problem: &Problem<'_, S>, slots: &[Slot<'_>]) -> bool {
        let Problem { rows, equation, .. } = problem;
        let (least, greatest) = self.basis.as_ref().map_or((0.0, 0.0), |basis| basis.spectrum);
        let never_negative = equation.weights.a.iter().all(|&term| term >= 0.0);
        saving(rows.row(slots[0].row).0.len(), self.table.width(), self.basis.is_some()).is_some()
            && equation.bias.is_none_or(|ridge| ridge > 0.0)
            && slots.iter().all(|slot| {
                let ridge = equation.ridge[slot.row];
                (least + ridge) * MOST_CONDITION > greatest + ridge
                    && (never_negative
                        || rows.row(slot.row).1.iter().all(|&v| equation.weights.of(v).0 >= 0.0))
            })
    }
}

/// Scratch space.
pub struct Dual<S: Isa> {
    isa: S,
    entries: Interleaved<S>,
    /// `Z`, and then `Z·L⁻ᵀ`. With a prior, `d∘m` is one more row of it.
    panel: Vec<S::V>,
    matrix: Vec<S::V>,
    /// The diagonal of `D⁻¹`.
    inverses: Vec<S::V>,
    /// `L[i][i − 1]`.
    multipliers: Vec<S::V>,
    /// The diagonal of `Z·B⁻¹·Zᵀ`.
    lengths: Vec<S::V>,
    x: Vec<S::V>,
    spare: [Vec<S::V>; 2],
}

impl<S: Isa> Dual<S> {
    pub fn new(isa: S) -> Self {
        let [panel, matrix, inverses, multipliers, lengths, x] = Default::default();
        let (entries, spare) = (Interleaved::new(isa), Default::default());
        Self { isa, entries, panel, matrix, inverses, multipliers, lengths, x, spare }
    }

    /// Solves at most `S::LANES` rows, and returns the lanes whose solutions can be trusted.
    pub fn solve(
        &mut self,
        problem: &Problem<'_, S>,
        inputs: &DualInputs<'_, S>,
        batch: &Batch<'_, S>,
        slots: &mut [Slot<'_>],
    ) -> Mask {
        let (isa, width) = (self.isa, inputs.table.width());
        let (entries, ridges) = (problem.rows.row(slots[0].row).0.len(), problem.ridges(slots));
        // Rows of the panel that were a power of two apart would share cache sets.
        let stride = inputs.table.stride() + 2;
        let pulled = !batch.pulls.is_empty();
        isa.run(
            #[inline(always)]
            || {
                self.entries.read(&batch.lanes, 0..entries, batch.weights, inputs.table.len() as u32);
                inputs.table.gather(
                    self.entries.indices(),
                    room(&mut self.panel, (entries + 1) * stride),
                    stride,
                    1,
                );
                if pulled {
                    self.append_pulls(inputs, batch, entries * stride);
                }
                self.factorise_base(inputs, ridges, entries + usize::from(pulled), stride);
            },
        );
        self.build(inputs.table, entries, stride);
        let pull_size = if pulled { self.subtract_pulls(width, entries, stride) } else { isa.zero() };
        let pivots = cholesky::solve(isa, &mut self.matrix, entries, &mut self.spare[0]);
        let accurate = isa.run(
            #[inline(always)]
            || {
                self.expand(inputs, entries, stride, pulled);
                self.is_accurate(inputs, ridges, entries, pull_size)
            },
        );
        let x = &self.x[..width];
        let Some(basis) = &inputs.basis else {
            return pivots & accurate & write(isa, x, slots.iter_mut().map(|slot| &mut *slot.x));
        };
        let [rotated, products] = &mut self.spare;
        let rotated = flat_mut(room(rotated, width));
        let finite = write(isa, x, rotated.chunks_exact_mut(width));
        for (slot, x) in
            slots.iter_mut().zip(basis.back.multiply(rotated, width, basis.back.blocks(), products))
        {
            slot.x.iter_mut().zip(flat(x)).for_each(|(target, &value)| *target = flushed(value));
        }
        pivots & accurate & finite
    }

    /// Writes each lane's `d∘m`, in the basis if there is one, to the panel from `at` on.
    #[inline(always)]
    fn append_pulls(&mut self, inputs: &DualInputs<'_, S>, batch: &Batch<'_, S>, at: usize) {
        let (mut pulls, length) = (batch.pulls, batch.pull_length);
        if let Some(Basis { into, .. }) = &inputs.basis {
            let _ = into.multiply(flat(pulls), length * S::LANES, into.blocks(), &mut self.spare[0]);
            pulls = &self.spare[0][..pulls.len()];
        }
        into_lanes(self.isa, pulls, length, &mut self.panel[at..][..inputs.table.width()]);
    }

    /// Takes `Z·B⁻¹·(d∘m)` from the right-hand side, and returns `(d∘m)ᵀ·B⁻¹·(d∘m)`.
    fn subtract_pulls(&mut self, width: usize, entries: usize, stride: usize) -> S::V {
        let (isa, scaled) = (self.isa, room(&mut self.x, width));
        let pulls = &self.panel[entries * stride..][..width];
        isa.run(
            #[inline(always)]
            || {
                for i in 0..width {
                    scaled[i] = isa.mul(pulls[i], self.inverses[i]);
                }
                for (rhs, z) in
                    self.matrix[start(entries)..][..entries].iter_mut().zip(self.panel.chunks(stride))
                {
                    *rhs = isa.sub(*rhs, dot(isa, scaled, z));
                }
                dot(isa, scaled, pulls)
            },
        )
    }

    /// Factorises `B`, and applies `L⁻¹` to the panel.
    #[inline(always)]
    fn factorise_base(
        &mut self,
        inputs: &DualInputs<'_, S>,
        ridges: [S::V; 2],
        entries: usize,
        stride: usize,
    ) {
        let (isa, width, one) = (self.isa, inputs.table.width(), self.isa.splat(1.0));
        let inverses = room(&mut self.inverses, width);
        let Some(basis) = &inputs.basis else {
            inverses.fill(isa.div(one, ridges[0]));
            inverses[width - 1] = isa.div(one, ridges[1]);
            return;
        };
        let multipliers = room(&mut self.multipliers, width);
        let panel = &mut self.panel[..entries * stride];
        inverses[0] = isa.div(one, isa.add(isa.splat(basis.diagonal[0]), ridges[0]));
        for i in 1..width {
            let beside = isa.splat(basis.beside[i]);
            let multiplier = isa.mul(beside, inverses[i - 1]);
            let entry = isa.add(isa.splat(basis.diagonal[i]), ridges[0]);
            (multipliers[i], inverses[i]) =
                (multiplier, isa.div(one, isa.sub_product(entry, multiplier, beside)));
        }
        // Each vector is one chain of dependent steps, so several advance together.
        for vectors in panel.chunks_mut(8 * stride) {
            for i in 1..width {
                let mut at = i;
                while at < vectors.len() {
                    vectors[at] = isa.sub_product(vectors[at], multipliers[i], vectors[at - 1]);
                    at += stride;
                }
            }
        }
    }

    /// Writes the system for `α`.
    fn build(&mut self, table: &Table<S>, entries: usize, stride: usize) {
        let (isa, width) = (self.isa, table.width());
        let (matrix, lengths) =
            (room(&mut self.matrix, start(entries + 1)), room(&mut self.lengths, entries));
        let strip = room(&mut self.spare[0], MAX_ROWS * DEPTH);
        isa.run(
            #[inline(always)]
            || {
                matrix.fill(isa.zero());
                let depth = width.div_ceil(width.div_ceil(DEPTH));
                for done in (0..width).step_by(depth).filter(|_| entries > 0) {
                    let (vectors, weights) = (&self.panel[done..], &self.inverses[done..]);
                    let panel = Panel { vectors, order: entries, depth: depth.min(width - done), stride };
                    accumulate(
                        isa,
                        matrix,
                        panel,
                        Some(Scales { most: weights, last: weights, strip }),
                        table.fetcher(&[], 1),
                    );
                }
                for t in 0..entries {
                    let (mut b, a) = (self.entries.b[t], isa.add(self.entries.a[t], isa.splat(LEAST_WEIGHT)));
                    if table.biased() {
                        b = isa.sub(b, self.panel[t * stride + width]);
                    }
                    let reciprocal = isa.div(isa.splat(1.0), a);
                    lengths[t] = matrix[diagonal(t)];
                    matrix[diagonal(t)] = isa.add(lengths[t], reciprocal);
                    matrix[start(entries) + t] = isa.mul(b, reciprocal);
                }
            },
        );
    }

    /// Turns `α` into `x`, still in the basis.
    #[inline(always)]
    fn expand(&mut self, inputs: &DualInputs<'_, S>, entries: usize, stride: usize, pulled: bool) {
        let (isa, width) = (self.isa, inputs.table.width());
        let x = room(&mut self.x, width);
        match pulled {
            true => x.copy_from_slice(&self.panel[entries * stride..][..width]),
            false => x.fill(isa.zero()),
        }
        for (&alpha, z) in self.matrix[start(entries)..][..entries].iter().zip(self.panel.chunks(stride)) {
            add_scaled(isa, x, alpha, z);
        }
        for (x, &inverse) in x.iter_mut().zip(&self.inverses) {
            *x = isa.mul(*x, inverse);
        }
        if inputs.basis.is_some() {
            for i in (1..width).rev() {
                x[i - 1] = isa.sub_product(x[i - 1], self.multipliers[i], x[i]);
            }
        }
    }

    /// The lanes where rounding leaves `x` accurate. With `K = Z·B⁻¹·Zᵀ`, the terms of `B^½·x` have
    /// size `√(Σ K[t][t]·α[t]² + pull_size)`; solving magnifies their errors by at most `√(Σ a[t]·K[t][t])`,
    /// rotating by the root of `B`'s condition number, and `B^-½` by its own norm.
    #[inline(always)]
    fn is_accurate(
        &self,
        inputs: &DualInputs<'_, S>,
        ridges: [S::V; 2],
        entries: usize,
        pull_size: S::V,
    ) -> Mask {
        let isa = self.isa;
        let (least, greatest) = inputs.basis.as_ref().map_or((0.0, 0.0), |basis| basis.spectrum);
        let mut floor = [ridges[0]];
        for (floor, bias) in flat_mut(&mut floor).iter_mut().zip(flat(&ridges[1..])) {
            *floor = floor.min(*bias) + least;
        }
        let mut growth = isa.add(isa.splat(1.0), isa.div(isa.splat(greatest - least), floor[0]));
        let (mut terms, mut total) = (pull_size, isa.zero());
        for t in 0..entries {
            let (length, alpha) = (self.lengths[t], self.matrix[start(entries) + t]);
            terms = isa.add_product(terms, isa.mul(length, alpha), alpha);
            growth = isa.add_product(growth, self.entries.a[t], length);
            total = isa.add(total, length);
        }
        let error = isa.mul(isa.div(terms, floor[0]), isa.mul(growth, isa.splat(TRUSTED_GROWTH.powi(-2))));
        let x = &self.x[..inputs.table.width()];
        isa.at_least(isa.add(dot(isa, x, x), isa.splat(NEGLIGIBLE * NEGLIGIBLE)), error)
            & isa.at_least(isa.splat(f32::EPSILON / LEAST_WEIGHT), total)
    }
}
