//! Least squares under `x ≥ 0` in each lane, by block principal pivoting (Júdice and Pires).
//!
//! Each round solves for the free columns with the others held at zero. Then a free column that
//! went negative is held, and a held column that would lower the objective is freed. The first
//! guess is the set that the row ended with last time, so most rows take two or three rounds.

use super::cholesky;
use super::schedule::Slot;
use super::triangle::{diagonal, start};
use crate::linalg::isa::{Isa, MAX_LANES, Mask, flat_mut, room};

/// Rounds after which a row is given up, beyond one for each column.
const SPARE_ROUNDS: usize = 20;
/// Rounds without fewer wrong columns after which they change one at a time, which cannot cycle.
const PATIENCE: usize = 3;
/// A slope within this share of its terms could have either sign.
const UNCERTAIN: f32 = 1e-6;

/// Scratch space.
pub struct ActiveSet<S: Isa> {
    isa: S,
    system: Vec<S::V>,
    /// 1 where a column is free and 0 where it is held.
    free: Vec<S::V>,
    /// For each column, the lanes in which it is on the wrong side.
    wrong: Vec<Mask>,
    slopes: Vec<[S::V; 2]>,
}

impl<S: Isa> ActiveSet<S> {
    pub fn new(isa: S) -> Self {
        Self { isa, system: Vec::new(), free: Vec::new(), wrong: Vec::new(), slopes: Vec::new() }
    }

    /// As [`cholesky::solve`], for the `wanted` lanes, with the first `bounded` columns at least zero.
    pub fn solve(
        &mut self,
        matrix: &mut [S::V],
        batch: &[Slot<'_>],
        bounded: usize,
        wanted: Mask,
        diagonals: &mut Vec<S::V>,
    ) -> Mask {
        let size = batch[0].x.len();
        room(&mut self.system, matrix.len()).copy_from_slice(matrix);
        for (i, free) in flat_mut(room(&mut self.free, size)).chunks_exact_mut(S::LANES).enumerate() {
            for (lane, free) in free.iter_mut().enumerate() {
                *free = f32::from(i >= bounded || batch.get(lane).is_some_and(|slot| slot.x[i] > 0.0));
            }
        }
        let (mut open, mut solved) = (wanted, 0);
        let (mut fewest, mut patience) = ([usize::MAX; MAX_LANES], [PATIENCE; MAX_LANES]);
        for _ in 0..size + SPARE_ROUNDS {
            self.restrict(matrix, size);
            open &= cholesky::solve(self.isa, matrix, size, diagonals);
            let certain = self.check(&matrix[start(size)..][..size], bounded);
            let unsettled = self.wrong.iter().fold(0, |any, wrong| any | wrong);
            solved |= open & !unsettled & certain;
            open &= unsettled;
            if open == 0 {
                break;
            }
            for lane in (0..S::LANES).filter(|lane| open >> lane & 1 == 1) {
                let wrong = (0..bounded).rev().filter(|&i| self.wrong[i] >> lane & 1 == 1);
                let count = wrong.clone().count();
                patience[lane] =
                    if count < fewest[lane] { PATIENCE + 1 } else { patience[lane].saturating_sub(1) };
                fewest[lane] = fewest[lane].min(count);
                for i in wrong.take(if patience[lane] > 0 { count } else { 1 }) {
                    let free = &mut flat_mut(&mut self.free)[i * S::LANES + lane];
                    *free = 1.0 - *free;
                }
            }
        }
        solved
    }

    /// Writes the system in which each held column's equation is `x = 0`.
    fn restrict(&self, matrix: &mut [S::V], size: usize) {
        let isa = self.isa;
        isa.run(
            #[inline(always)]
            || {
                let (one, free) = (isa.splat(1.0), &self.free[..size]);
                for i in 0..=size {
                    let kept = free.get(i).copied().unwrap_or(one);
                    let entries = matrix[start(i)..=diagonal(i)].iter_mut().zip(&self.system[start(i)..]);
                    for ((entry, &value), &free) in entries.zip(free) {
                        *entry = isa.mul(isa.mul(value, free), kept);
                    }
                    matrix[diagonal(i)] = isa.add(matrix[diagonal(i)], isa.sub(one, kept));
                }
            },
        );
    }

    /// Fills in `wrong`, and returns the lanes where every held column clearly belongs at zero.
    fn check(&mut self, x: &[S::V], bounded: usize) -> Mask {
        let (isa, size) = (self.isa, x.len());
        let (slopes, free) = (room(&mut self.slopes, size), &self.free);
        self.wrong.clear();
        isa.run(
            #[inline(always)]
            || {
                // Each column's `b − A·x`, and the size of its terms.
                for i in 0..size {
                    let b = self.system[start(size) + i];
                    let (mut slope, mut terms) = (b, isa.abs(b));
                    for ((other, &entry), &known) in
                        slopes[..i].iter_mut().zip(&self.system[start(i)..]).zip(x)
                    {
                        let (ours, theirs) = (isa.mul(entry, known), isa.mul(entry, x[i]));
                        (slope, terms) = (isa.sub(slope, ours), isa.add(terms, isa.abs(ours)));
                        *other = [isa.sub(other[0], theirs), isa.add(other[1], isa.abs(theirs))];
                    }
                    slopes[i] = [slope, terms];
                }
                let mut certain = Mask::MAX;
                for i in 0..bounded {
                    let (held, [slope, terms]) = (isa.at_least(isa.zero(), free[i]), slopes[i]);
                    let margin = isa.mul(terms, isa.splat(UNCERTAIN));
                    let right =
                        (held & isa.at_least(margin, slope)) | (!held & isa.at_least(x[i], isa.zero()));
                    self.wrong.push(!right);
                    certain &= !held | isa.at_least(isa.abs(slope), margin);
                }
                certain
            },
        )
    }
}
