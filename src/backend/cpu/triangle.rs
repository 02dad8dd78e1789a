//! Symmetric matrices, one to a lane, stored as their lower triangles row after row.
//!
//! A triangle is walked in strips of `S::ROWS` rows. The odd rows make up the first strip, where
//! rows are shortest. Each strip is a line of register tiles and a small triangle on the diagonal.

use super::table::Fetcher;
use crate::linalg::isa::{Isa, MAX_ROWS};

/// Where a row starts, which is also the size of a triangle of that many rows.
#[inline(always)]
pub const fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

/// Where a row's diagonal entry is.
#[inline(always)]
pub const fn diagonal(row: usize) -> usize {
    start(row) + row
}

/// The rows of a strip.
pub type Strip<V> = [*const V; MAX_ROWS];

/// How many of the `left` remaining columns the next tile takes. A tile of one column has too few
/// sums to hide their latency, so it is avoided.
#[inline(always)]
pub fn tile_columns<S: Isa>(left: usize) -> usize {
    if left == S::COLUMNS + 1 { S::COLUMNS - 1 } else { left.min(S::COLUMNS) }
}

/// Calls `$function::<$isa, N>` with the constant `N` equal to `$count`, which is at most `$most`.
macro_rules! sized {
    ($count:expr, $most:expr, $function:ident::<$isa:ty>$arguments:tt) => {
        match $count {
            0 => {}
            1 => $function::<$isa, 1>$arguments,
            2 => $function::<$isa, 2>$arguments,
            3 => $function::<$isa, 3>$arguments,
            4 if const { $most >= 4 } => $function::<$isa, 4>$arguments,
            5 if const { $most >= 5 } => $function::<$isa, 5>$arguments,
            6 if const { $most >= 6 } => $function::<$isa, 6>$arguments,
            _ => unreachable!("larger than a register tile"),
        }
    };
}
pub(super) use sized;

/// The dot products of a strip's rows with `C` others: the loop where training spends its time.
///
/// # Safety
/// The first `S::ROWS` of `left` and all of `right` must be valid to read `depth` vectors from.
#[inline(always)]
pub unsafe fn tile<S: Isa, const C: usize>(
    isa: S,
    left: &Strip<S::V>,
    right: [*const S::V; C],
    depth: usize,
) -> [[S::V; C]; MAX_ROWS] {
    let mut sums = [[isa.zero(); C]; MAX_ROWS];
    for t in 0..depth {
        for r in 0..S::ROWS {
            for c in 0..C {
                // SAFETY: `t` is below `depth`.
                sums[r][c] = unsafe { isa.add_product(sums[r][c], *left[r].add(t), *right[c].add(t)) };
            }
        }
    }
    sums
}

/// The dot products of the first `R` of `rows` with each other, in the lower triangle.
///
/// # Safety
/// Those rows must be valid to read `depth` vectors from.
#[inline(always)]
pub unsafe fn corner<S: Isa, const R: usize>(isa: S, rows: &Strip<S::V>, depth: usize) -> [[S::V; R]; R] {
    let mut sums = [[isa.zero(); R]; R];
    for t in 0..depth {
        for r in 0..R {
            for c in 0..R {
                if c <= r {
                    // SAFETY: `t` is below `depth`.
                    sums[r][c] = unsafe { isa.add_product(sums[r][c], *rows[r].add(t), *rows[c].add(t)) };
                }
            }
        }
    }
    sums
}

/// `order` rows of `depth` vectors each, which start `stride` apart.
#[derive(Clone, Copy)]
pub struct Panel<'a, V> {
    pub vectors: &'a [V],
    pub order: usize,
    pub depth: usize,
    pub stride: usize,
}

/// A weight for each step along a [`Panel`]'s rows.
pub struct Scales<'a, V> {
    /// The weights for all rows of the triangle but the last.
    pub most: &'a [V],
    /// The weights for its last row.
    pub last: &'a [V],
    /// Room for one weighted strip: `MAX_ROWS` times the depth.
    pub strip: &'a mut [V],
}

/// `matrix[i][j] += Σ scale[t]·panel[i][t]·panel[j][t]`. `fetcher` steps after each tile.
pub fn accumulate<S: Isa>(
    isa: S,
    matrix: &mut [S::V],
    panel: Panel<'_, S::V>,
    scales: Option<Scales<'_, S::V>>,
    fetcher: Fetcher<'_>,
) {
    isa.run(
        #[inline(always)]
        || add_strips(isa, matrix, panel, scales, fetcher),
    );
}

#[inline(always)]
fn add_strips<S: Isa>(
    isa: S,
    matrix: &mut [S::V],
    panel: Panel<'_, S::V>,
    mut scales: Option<Scales<'_, S::V>>,
    mut fetcher: Fetcher<'_>,
) {
    let Panel { vectors, order, depth, stride } = panel;
    assert!(order > 0 && matrix.len() >= start(order) && vectors.len() >= (order - 1) * stride + depth);
    let (matrix, vectors) = (matrix.as_mut_ptr(), vectors.as_ptr());
    let (mut top, mut height) = (0, (order - 1) % S::ROWS + 1);
    while top < order {
        let mut left = [vectors; MAX_ROWS];
        for r in 0..S::ROWS {
            left[r] = vectors.wrapping_add((top + r) * stride);
        }
        // SAFETY: rows `top..top + height` and all columns before them are below `order`, so the
        // assertion covers them. Only the first strip is short, and it has no tiles.
        unsafe {
            match &mut scales {
                None => sized!(height, S::ROWS, add_corner::<S>(isa, matrix, top, &left, depth)),
                Some(Scales { most, last, strip }) => {
                    let last = if top + height == order { &last[..depth] } else { &most[..depth] };
                    let weights = (&most[..depth], last);
                    let strip = strip[..MAX_ROWS * depth].as_mut_ptr();
                    sized!(height, S::ROWS, add_scaled_corner::<S>(isa, matrix, top, &left, weights, strip));
                    for r in 0..S::ROWS {
                        left[r] = strip.add(r * depth);
                    }
                }
            }
            let mut column = 0;
            while column < top {
                let columns = tile_columns::<S>(top - column);
                sized!(columns, S::COLUMNS, add_tile::<S>(isa, matrix, (top, column), &left, panel));
                column += columns;
                fetcher.step(isa);
            }
        }
        (top, height) = (top + height, S::ROWS);
    }
}

/// # Safety
/// The tile at `(top, column)` must lie within `matrix`, its columns must be rows of `panel`, and
/// `left` must be as deep as `panel`.
#[inline(always)]
unsafe fn add_tile<S: Isa, const C: usize>(
    isa: S,
    matrix: *mut S::V,
    (top, column): (usize, usize),
    left: &Strip<S::V>,
    panel: Panel<'_, S::V>,
) {
    // SAFETY: as the caller promises.
    unsafe {
        let mut right = [panel.vectors.as_ptr(); C];
        for c in 0..C {
            right[c] = right[c].add((column + c) * panel.stride);
        }
        let sums = tile(isa, left, right, panel.depth);
        for r in 0..S::ROWS {
            let row = matrix.add(start(top + r) + column);
            for c in 0..C {
                *row.add(c) = isa.add(*row.add(c), sums[r][c]);
            }
        }
    }
}

/// # Safety
/// Rows `top..top + R` must lie within `matrix`, and `R` of `rows` must be `depth` deep.
#[inline(always)]
unsafe fn add_corner<S: Isa, const R: usize>(
    isa: S,
    matrix: *mut S::V,
    top: usize,
    rows: &Strip<S::V>,
    depth: usize,
) {
    // SAFETY: as the caller promises.
    unsafe { store_corner(isa, matrix, top, corner::<S, R>(isa, rows, depth)) }
}

/// Also leaves the weighted rows in `strip`, for the tiles to come.
///
/// # Safety
/// As for [`add_corner`], with both weights as long as the depth and `strip` `R` times as long.
#[inline(always)]
unsafe fn add_scaled_corner<S: Isa, const R: usize>(
    isa: S,
    matrix: *mut S::V,
    top: usize,
    rows: &Strip<S::V>,
    (most, last): (&[S::V], &[S::V]),
    strip: *mut S::V,
) {
    let mut sums = [[isa.zero(); R]; R];
    // SAFETY: as the caller promises.
    unsafe {
        for t in 0..most.len() {
            let mut plain = [isa.zero(); R];
            for r in 0..R {
                plain[r] = *rows[r].add(t);
                let scaled = isa.mul(plain[r], *if r + 1 == R { last } else { most }.get_unchecked(t));
                *strip.add(r * most.len() + t) = scaled;
                for c in 0..R {
                    if c <= r {
                        sums[r][c] = isa.add_product(sums[r][c], scaled, plain[c]);
                    }
                }
            }
        }
        store_corner(isa, matrix, top, sums);
    }
}

/// # Safety
/// Rows `top..top + R` must lie within `matrix`.
#[inline(always)]
unsafe fn store_corner<S: Isa, const R: usize>(isa: S, matrix: *mut S::V, top: usize, sums: [[S::V; R]; R]) {
    for r in 0..R {
        for c in 0..R {
            if c <= r {
                // SAFETY: the place is in the lower triangle of one of those rows.
                unsafe {
                    let place = matrix.add(start(top + r) + top + c);
                    *place = isa.add(*place, sums[r][c]);
                }
            }
        }
    }
}
