//! Conjugate gradients, which never form a row's matrix.
//!
//! A few rows step together, so that their products with `w·YᵀY` fill a register tile.

use super::dense::Dense;
use super::isa::{Isa, MAX_ROWS, Mask, add_scaled, dot, flat, flat_mut, room};
use super::problem::{Batch, Problem, TRUSTED_GROWTH};
use super::product;
use super::schedule::{NEGLIGIBLE, Slot, flushed};
use crate::backend::CG_FLOOR;

/// Each residual is made orthogonal to this many of the first. In exact arithmetic it is already;
/// in f32, one dominant eigenvalue can undo that in three steps.
const REMEMBERED: usize = 8;

/// One row's progress.
struct Descent<V> {
    x: Vec<V>,
    residual: Vec<V>,
    /// The first residuals, at unit length.
    earlier: Vec<V>,
    squared: f64,
    floor: f64,
    /// The squared length of the starting point.
    start: f64,
    /// The shortest and the longest step so far, whose ratio estimates the condition number.
    steps: (f64, f64),
}

/// Where a step leaves a row.
#[derive(Clone, Copy, PartialEq)]
enum State {
    Open,
    Done,
    Failed,
}

/// Scratch space.
pub struct Conjugate<S: Isa> {
    isa: S,
    descents: [Descent<S::V>; MAX_ROWS],
    /// Each row's direction, padded.
    directions: Vec<S::V>,
    /// Their products with `w·YᵀY`.
    shared: Vec<S::V>,
    /// For the row at hand, the matrix times its direction, and then its right-hand side.
    sums: Vec<S::V>,
}

impl<S: Isa> Conjugate<S> {
    pub fn new(isa: S) -> Self {
        let descents = [(); MAX_ROWS].map(|()| {
            let [x, residual, earlier] = Default::default();
            Descent { x, residual, earlier, squared: 0.0, floor: 0.0, start: 0.0, steps: (0.0, 0.0) }
        });
        Self { isa, descents, directions: Vec::new(), shared: Vec::new(), sums: Vec::new() }
    }

    /// Improves at most `MAX_ROWS` rows, and returns those that can be trusted. The others keep
    /// their starting points.
    pub fn solve(
        &mut self,
        problem: &Problem<'_, S>,
        shared: Option<&Dense<S>>,
        steps: u32,
        batch: &Batch<'_, S>,
        slots: &mut [Slot<'_>],
    ) -> Mask {
        let (isa, stride) = (self.isa, problem.table.stride());
        let count = stride / S::LANES;
        let (directions, sums) =
            (room(&mut self.directions, slots.len() * count), room(&mut self.sums, 2 * count));
        directions.fill(isa.zero());
        for (direction, slot) in flat_mut(directions).chunks_exact_mut(stride).zip(&*slots) {
            direction[..slot.x.len()].copy_from_slice(slot.x);
        }
        let states = &mut [State::Open; MAX_ROWS][..slots.len()];
        // Step 0 multiplies the starting point, to find its residual.
        for step in 0..=steps {
            let mut products =
                shared.map(|all| all.multiply(flat(directions), stride, all.blocks(), &mut self.shared));
            for (r, direction) in directions.chunks_exact_mut(count).enumerate() {
                let product = products.as_mut().and_then(Iterator::next).unwrap_or_default();
                if states[r] != State::Open {
                    continue;
                }
                product::apply(
                    isa,
                    problem,
                    slots[r].row,
                    (batch.lanes[r], batch.weights),
                    direction,
                    step == 0,
                    sums,
                );
                let ((image, rhs), descent) = (sums.split_at_mut(count), &mut self.descents[r]);
                states[r] = isa.run(
                    #[inline(always)]
                    || {
                        add_scaled(isa, image, isa.splat(1.0), product);
                        if step == 0 {
                            add_scaled(
                                isa,
                                rhs,
                                isa.splat(1.0),
                                &batch.pulls[r * batch.pull_length..][..batch.pull_length],
                            );
                        }
                        match step {
                            0 => descent.begin(isa, direction, image, rhs),
                            _ => descent.advance(isa, direction, image, step == steps),
                        }
                    },
                );
            }
            if !states.contains(&State::Open) {
                break;
            }
        }
        let mut sound = 0;
        for (r, (descent, slot)) in self.descents.iter().zip(slots).enumerate() {
            isa.run(
                #[inline(always)]
                || {
                    if states[r] != State::Failed && descent.is_accurate(isa) {
                        slot.x.iter_mut().zip(flat(&descent.x)).for_each(|(target, &x)| *target = flushed(x));
                        sound |= 1 << r;
                    }
                },
            );
        }
        sound
    }
}

impl<V: bytemuck::Pod> Descent<V> {
    /// `direction` holds the starting point, and `image` its product with the matrix.
    #[inline(always)]
    fn begin<S: Isa<V = V>>(&mut self, isa: S, direction: &mut [V], image: &[V], rhs: &[V]) -> State {
        direction.clone_into(&mut self.x);
        rhs.clone_into(&mut self.residual);
        self.earlier.clear();
        (self.start, self.steps) = (0.0, (f64::INFINITY, 0.0));
        self.floor = f64::from(CG_FLOOR) * inner(isa, rhs, rhs);
        if self.floor == 0.0 {
            self.x.fill(isa.zero());
            return State::Done;
        }
        add_scaled(isa, &mut self.residual, isa.splat(-1.0), image);
        direction.copy_from_slice(&self.residual);
        (self.start, self.squared) = (inner(isa, &self.x, &self.x), inner(isa, direction, direction));
        self.state()
    }

    /// Steps along `direction`, whose product with the matrix is `image`, and finds the next.
    #[inline(always)]
    fn advance<S: Isa<V = V>>(&mut self, isa: S, direction: &mut [V], image: &[V], last: bool) -> State {
        let length = self.squared / inner(isa, direction, image);
        if !(length > 0.0 && length.is_finite()) {
            return State::Failed;
        }
        self.steps = (self.steps.0.min(length), self.steps.1.max(length));
        add_scaled(isa, &mut self.x, isa.splat(length as f32), direction);
        if last {
            return State::Done;
        }
        if self.earlier.len() < REMEMBERED * direction.len() {
            let (scale, at) = (isa.splat(self.squared.sqrt().recip() as f32), self.earlier.len());
            self.earlier.resize(at + direction.len(), isa.zero());
            add_scaled(isa, &mut self.earlier[at..], scale, &self.residual);
        }
        add_scaled(isa, &mut self.residual, isa.splat(-length as f32), image);
        for earlier in self.earlier.chunks_exact(direction.len()) {
            let overlap = isa.sum(dot(isa, earlier, &self.residual));
            add_scaled(isa, &mut self.residual, isa.splat(-overlap), earlier);
        }
        let squared = inner(isa, &self.residual, &self.residual);
        let kept = isa.splat((squared / self.squared) as f32);
        for (direction, &residual) in direction.iter_mut().zip(&self.residual) {
            *direction = isa.add_product(residual, kept, *direction);
        }
        self.squared = squared;
        self.state()
    }

    #[inline(always)]
    fn state(&self) -> State {
        if !self.squared.is_finite() {
            State::Failed
        } else if self.squared <= self.floor.max(1e-60) {
            State::Done
        } else {
            State::Open
        }
    }

    /// Errors scale with the longer of the start and the result, times the condition number.
    #[inline(always)]
    fn is_accurate<S: Isa<V = V>>(&self, isa: S) -> bool {
        let (size, condition) = (inner(isa, &self.x, &self.x), (self.steps.1 / self.steps.0).max(1.0));
        let allowed = f64::from(TRUSTED_GROWTH) * (size.sqrt() + f64::from(NEGLIGIBLE));
        size.is_finite() && condition * self.start.max(size).sqrt() <= allowed
    }
}

/// A dot product, redone in f64 if it is near the ends of f32's range.
#[inline(always)]
fn inner<S: Isa>(isa: S, a: &[S::V], b: &[S::V]) -> f64 {
    let fast = isa.sum(dot(isa, a, b));
    if (1e-25..f32::MAX).contains(&fast) {
        return fast.into();
    }
    flat(a).iter().zip(flat(b)).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}
