//! Cholesky factorisation of one system in each lane.
//!
//! A system of `size` unknowns is a triangle of `size + 1` rows, the last being its right-hand
//! side. Factorising that row with the others is the forward substitution.

use super::triangle::{Strip, corner, diagonal, sized, start, tile, tile_columns};
use crate::backend::PIVOT_FLOOR;
use crate::linalg::isa::{Isa, MAX_ROWS, Mask, dot, flat, flat_mut, room};

/// A diagonal entry below this may be a sum of denormal products, which have too few digits.
const SMALLEST_DIAGONAL: f32 = 1e-30;

/// Solves each lane's system. It leaves the solution in the last row and `L` in the others, with
/// reciprocals on its diagonal; `diagonals` receives the diagonal as it was.
///
/// Returns the lanes whose pivots are all above [`PIVOT_FLOOR`].
pub fn solve<S: Isa>(isa: S, matrix: &mut [S::V], size: usize, diagonals: &mut Vec<S::V>) -> Mask {
    let diagonals = room(diagonals, size);
    isa.run(
        #[inline(always)]
        || {
            for (i, entry) in diagonals.iter_mut().enumerate() {
                *entry = matrix[diagonal(i)];
            }
            factorise(isa, matrix, size + 1);
            let (factor, x) = matrix.split_at_mut(start(size));
            substitute_back(isa, factor, &mut x[..size]);
            let mut sound = Mask::MAX;
            for (i, &entry) in diagonals.iter().enumerate() {
                let loss = isa.mul(isa.mul(entry, factor[diagonal(i)]), factor[diagonal(i)]);
                sound &= isa.at_least(isa.splat(1.0 / PIVOT_FLOOR), loss)
                    & isa.at_least(entry, isa.splat(SMALLEST_DIAGONAL));
            }
            sound
        },
    )
}

#[inline(always)]
fn factorise<S: Isa>(isa: S, matrix: &mut [S::V], order: usize) {
    assert!(matrix.len() >= start(order));
    let matrix = matrix.as_mut_ptr();
    let (mut top, mut height) = (0, (order - 1) % S::ROWS + 1);
    while top < order {
        let mut rows = [matrix.cast_const(); MAX_ROWS];
        for r in 0..S::ROWS {
            rows[r] = matrix.wrapping_add(start(top + r));
        }
        // SAFETY: rows `top..top + height` are below `order`, so the assertion covers them and all
        // before them. Only the first strip is short, and it has no tiles.
        unsafe {
            let mut column = 0;
            while column < top {
                let columns = tile_columns::<S>(top - column);
                sized!(columns, S::COLUMNS, factorise_tile::<S>(isa, matrix, &rows, column));
                column += columns;
            }
            sized!(height, S::ROWS, factorise_corner::<S>(isa, &rows, top));
        }
        (top, height) = (top + height, S::ROWS);
    }
}

/// # Safety
/// `rows` must be a whole strip of `matrix`, below its rows `column..column + C`.
#[inline(always)]
unsafe fn factorise_tile<S: Isa, const C: usize>(
    isa: S,
    matrix: *mut S::V,
    rows: &Strip<S::V>,
    column: usize,
) {
    // SAFETY: each row is read and written before column `column + C` only, and none past its end.
    unsafe {
        let mut above = [matrix.cast_const(); C];
        for c in 0..C {
            above[c] = matrix.add(start(column + c));
        }
        let mut l = tile(isa, rows, above, column);
        for c in 0..C {
            for r in 0..S::ROWS {
                let place = rows[r].add(column + c).cast_mut();
                let mut rest = isa.sub(*place, l[r][c]);
                for earlier in 0..C {
                    if earlier < c {
                        rest = isa.sub_product(rest, l[r][earlier], *above[c].add(column + earlier));
                    }
                }
                l[r][c] = isa.mul(rest, *above[c].add(column + c));
                *place = l[r][c];
            }
        }
    }
}

/// # Safety
/// The first `R` of `rows` must be rows `top..top + R` of a triangle that may be written.
#[inline(always)]
unsafe fn factorise_corner<S: Isa, const R: usize>(isa: S, rows: &Strip<S::V>, top: usize) {
    // SAFETY: no row is read or written past its diagonal.
    unsafe {
        let mut l = corner::<S, R>(isa, rows, top);
        for c in 0..R {
            for r in 0..R {
                if r >= c {
                    let place = rows[r].add(top + c).cast_mut();
                    let mut rest = isa.sub(*place, l[r][c]);
                    for earlier in 0..R {
                        if earlier < c {
                            rest = isa.sub_product(rest, l[r][earlier], l[c][earlier]);
                        }
                    }
                    l[r][c] =
                        if r == c { isa.div(isa.splat(1.0), isa.sqrt(rest)) } else { isa.mul(rest, l[c][c]) };
                    *place = l[r][c];
                }
            }
        }
    }
}

/// Solves `Lᵀ·x = z` in place, two rows of `L` to each pass over `x`.
#[inline(always)]
fn substitute_back<S: Isa>(isa: S, factor: &[S::V], x: &mut [S::V]) {
    let mut unknown = x.len();
    while let [rest @ .., first, second] = &mut x[..unknown] {
        let i = rest.len();
        let (upper, lower) = (&factor[start(i)..][..i + 1], &factor[start(i + 1)..][..i + 2]);
        let q = isa.mul(*second, lower[i + 1]);
        let p = isa.mul(isa.sub_product(*first, q, lower[i]), upper[i]);
        (*first, *second) = (p, q);
        for j in (0..i).rev() {
            rest[j] = isa.sub_product(isa.sub_product(rest[j], q, lower[j]), p, upper[j]);
        }
        unknown = i;
    }
    if unknown == 1 {
        x[0] = isa.mul(x[0], factor[0]);
    }
}

/// The squared length of `A⁻¹·e`, where `e[i]` is `±√diagonals[i]`: how far rounding errors in `A`
/// can move a solution. Each sign is chosen to make it grow, as LINPACK's condition estimate does.
pub fn sensitivity<S: Isa>(isa: S, factor: &[S::V], diagonals: &[S::V], probe: &mut Vec<S::V>) -> S::V {
    let probe = room(probe, diagonals.len());
    isa.run(
        #[inline(always)]
        || {
            for i in 0..probe.len() {
                let known = [dot(isa, &probe[..i], &factor[start(i)..])];
                let mut error = [isa.sqrt(diagonals[i])];
                for (error, known) in flat_mut(&mut error).iter_mut().zip(flat(&known)) {
                    *error = -(error.copysign(*known) + known);
                }
                probe[i] = isa.mul(error[0], factor[diagonal(i)]);
            }
            substitute_back(isa, factor, probe);
            dot(isa, probe, probe)
        },
    )
}
