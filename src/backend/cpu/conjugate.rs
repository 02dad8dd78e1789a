//! Preconditioned conjugate gradients, a row at a time, so that its vectors stay in the cache from
//! one pass to the next. `reference/conjugate.rs` is the plain form.

use super::problem::{Batch, Problem, TRUSTED_GROWTH};
use super::product::{CURVATURE, IMAGE, RESIDUAL, TermBuffers, WITH_DIAGONAL};
use super::schedule::Slot;
use crate::backend::CG_FLOOR;
use crate::linalg::isa::{Isa, add_scaled, dot, flat, flat_mut, room};
use crate::linalg::{NEGLIGIBLE, flushed};

/// While a row is solved, the vectors of as many later entries as it has are prefetched. They lie this many
/// bytes of vectors ahead: far enough to arrive in time, and near enough to stay in the cache.
const AHEAD_BYTES: usize = 128 << 10;

/// In f32, residuals soon stop being orthogonal, which wastes steps. So later ones are made orthogonal to
/// this many of the first.
const REMEMBERED: usize = 8;

/// Within this factor of the floor, a squared residual has too much rounding in it for a step's length to
/// show the row's condition.
const NOISY: f64 = 1e4;

/// Scratch space.
pub struct Conjugate<S: Isa> {
    vectors: Vec<S::V>,
    terms: TermBuffers,
}

impl<S: Isa> Conjugate<S> {
    pub fn new() -> Self {
        Self { vectors: Vec::new(), terms: TermBuffers::default() }
    }

    /// Improves the row in lane `lane` of `batch`, and says whether it can be trusted. If not, it keeps
    /// its starting point. `problem.shared` is the diagonal of `w·YᵀY`, and `coupled` the start times the
    /// rest, or nothing.
    pub fn solve(
        &mut self,
        problem: &Problem<'_, S>,
        steps: u32,
        (batch, lane): (&Batch<'_, S>, usize),
        coupled: &[S::V],
        slot: &mut Slot<'_>,
    ) -> bool {
        let Problem { isa, table, equation, .. } = *problem;
        let ((indices, values), width, count) = (batch.lanes[lane], table.width(), table.stride() / S::LANES);
        if equation.has_zero_right_side(values) {
            slot.x.fill(0.0);
            return true;
        }
        let (all, end) = (problem.rows.indices(), problem.rows.offsets()[slot.row + 1]);
        let distance = AHEAD_BYTES / (4 * table.stride());
        let next = &all
            [(end + distance.saturating_sub(indices.len())).min(all.len())..(end + distance).min(all.len())];
        let ahead = &mut table.fetcher(next, (steps as usize + 1) * indices.len().div_ceil(4).max(1));
        let remembered = if steps > 2 { REMEMBERED } else { 0 };
        let (sums, rest) = room(&mut self.vectors, (7 + remembered) * count).split_at_mut(2 * count);
        let (earlier, rest) = rest.split_at_mut(remembered * count);
        let mut earlier_sizes = [0.0; REMEMBERED];
        let mut parts = rest.chunks_exact_mut(count);
        let [x, residual, direction, base, inverse] = [(); 5].map(|()| parts.next().expect("five were cut"));
        isa.run(
            #[inline(always)]
            || {
                let terms = self.terms.terms(problem, slot.row, (values, batch.weights));
                x[count - 1] = isa.zero();
                flat_mut(x)[..width].copy_from_slice(slot.x);
                // Against the table's `(y, 1, bias)`, a 1 there takes the other side's bias from `b`.
                if table.biased() {
                    flat_mut(x)[width] = 1.0;
                }
                match equation.w == 0.0 {
                    true => terms.pass::<WITH_DIAGONAL>(x, sums, ahead),
                    false => terms.pass::<RESIDUAL>(x, sums, ahead),
                }
                flat_mut(x)[width..].fill(0.0);

                let ridge = equation.ridge[slot.row];
                flat_mut(base)
                    .iter_mut()
                    .zip(problem.shared)
                    .for_each(|(base, shared)| *base = shared + ridge);
                if let Some(d) = equation.bias {
                    flat_mut(base)[width - 1] = d;
                }
                let mut start = isa.zero();
                for i in 0..count {
                    residual[i] = isa.sub_product(sums[i], base[i], x[i]);
                    inverse[i] = isa.add(base[i], sums[count + i]);
                    start = isa.add_product(start, isa.mul(inverse[i], x[i]), x[i]);
                }
                add_scaled(
                    isa,
                    residual,
                    isa.splat(1.0),
                    &batch.pulls[lane * batch.pull_length..][..batch.pull_length],
                );
                add_scaled(isa, residual, isa.splat(-1.0), coupled);
                flat_mut(inverse)
                    .iter_mut()
                    .for_each(|entry| *entry = if *entry > 0.0 { entry.recip() } else { 0.0 });
                flat_mut(inverse)[width..].fill(0.0);
                for i in 0..count {
                    direction[i] = isa.mul(inverse[i], residual[i]);
                }
                let (mut squared, start) = (inner(isa, residual, direction), f64::from(isa.sum(start)));
                let (floor, first_size) = (f64::from(CG_FLOOR) * (squared + start), inner(isa, x, x));
                // The shortest and the longest step, whose ratio estimates the condition number.
                let (mut shortest, mut longest) = (f64::INFINITY, 0.0_f64);
                for step in 1..=steps {
                    if squared <= (NOISY * floor).max(1e-60) {
                        // What rounding hides could still move the row far, where only the ridge holds it.
                        let columns =
                            flat(base).iter().zip(flat(inverse)).take(width - usize::from(table.biased()));
                        let shares = columns.filter(|column| *column.1 > 0.0).map(|(d, inverse)| d * inverse);
                        let weakest = f64::from(shares.fold(1.0, f32::min));
                        (shortest, longest) = (shortest.min(1.0), longest.max(weakest.recip()));
                    }
                    if squared <= floor.max(1e-60) {
                        break;
                    }
                    let curvature = if step == steps {
                        terms.pass::<CURVATURE>(direction, sums, ahead);
                        let own = f64::from(flat(sums)[0]);
                        (0..count).for_each(
                            #[inline(always)]
                            |i| sums[i] = isa.mul(base[i], direction[i]),
                        );
                        own + inner(isa, direction, sums)
                    } else {
                        terms.pass::<IMAGE>(direction, sums, ahead);
                        (0..count).for_each(
                            #[inline(always)]
                            |i| sums[i] = isa.add_product(sums[i], base[i], direction[i]),
                        );
                        inner(isa, direction, sums)
                    };
                    let length = squared / curvature;
                    if !(length > 0.0 && length.is_finite()) {
                        return false;
                    }
                    (shortest, longest) = (shortest.min(length), longest.max(length));
                    add_scaled(isa, x, isa.splat(length as f32), direction);
                    if step < steps {
                        if let Some(place) = earlier.chunks_exact_mut(count).nth(step as usize - 1) {
                            place.copy_from_slice(residual);
                            earlier_sizes[step as usize - 1] = squared;
                        }
                        add_scaled(isa, residual, isa.splat(-length as f32), sums);
                        for (old, size) in earlier.chunks_exact(count).zip(earlier_sizes).take(step as usize)
                        {
                            (0..count).for_each(
                                #[inline(always)]
                                |i| sums[i] = isa.mul(inverse[i], old[i]),
                            );
                            let overlap = f64::from(isa.sum(dot(isa, residual, sums))) / size;
                            add_scaled(isa, residual, isa.splat(-overlap as f32), old);
                        }
                        (0..count).for_each(
                            #[inline(always)]
                            |i| sums[i] = isa.mul(inverse[i], residual[i]),
                        );
                        let next = inner(isa, residual, sums);
                        let kept = isa.splat((next / squared) as f32);
                        (0..count).for_each(
                            #[inline(always)]
                            |i| direction[i] = isa.add_product(sums[i], kept, direction[i]),
                        );
                        squared = next;
                    }
                }
                // Errors scale with the longer of the start and the result, times the condition number.
                let (size, condition) = (inner(isa, x, x), (longest / shortest).max(1.0));
                let allowed = f64::from(TRUSTED_GROWTH) * (size.sqrt() + f64::from(NEGLIGIBLE));
                let sound = (size + floor).is_finite() && condition * first_size.max(size).sqrt() <= allowed;
                if sound {
                    slot.x.iter_mut().zip(flat(x)).for_each(|(target, &x)| *target = flushed(x));
                }
                sound
            },
        )
    }
}

/// A dot product over the length of `a`, redone in f64 if it is near the ends of f32's range.
#[inline(always)]
fn inner<S: Isa>(isa: S, a: &[S::V], b: &[S::V]) -> f64 {
    let fast = isa.sum(dot(isa, a, b));
    if (1e-25..f32::MAX).contains(&fast) {
        return fast.into();
    }
    flat(a).iter().zip(flat(b)).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}
