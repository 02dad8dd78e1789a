//! Eigenvectors of a symmetric matrix: Householder reflections to a tridiagonal one, then implicit QL.
//!
//! The long vectors are in f32, as accurate as the sums that they come from, and without fused
//! multiply-adds, so that every processor and any number of threads give the same bits.

use super::{Factors, add_scaled, dot_as};
use rayon::prelude::*;

/// Independent sums in a dot product: two AVX2 registers.
const LANES: usize = 16;
/// Numbers of each eigenvector that are rotated together.
const STRIP: usize = 64;
/// Plane rotations that are collected before they are applied.
const ROTATIONS: usize = 1 << 19;

/// `matrix = Q·diag(values)·Qᵀ`.
pub struct Eigen {
    /// From the largest down.
    pub values: Vec<f64>,
    /// `Q`: each column is an eigenvector, whose largest number is positive.
    pub vectors: Factors,
}

impl Eigen {
    /// Decomposes a row-major matrix with `n` rows. One that is not finite is taken as diagonal.
    pub fn of(matrix: &[f64], n: usize) -> Self {
        let scale = matrix.iter().fold(f64::MIN_POSITIVE, |most, entry| most.max(entry.abs()));
        let mut lower: Vec<f32> = matrix.iter().map(|entry| (entry / scale) as f32).collect();
        if !lower.iter().all(|entry| entry.is_finite()) {
            return Self {
                values: matrix.iter().step_by(n + 1).copied().collect(),
                vectors: Factors::identity(n),
            };
        }
        let mut beside = vectorised(
            #[inline(always)]
            || tridiagonalise(&mut lower, n),
        );
        let mut values: Vec<f64> = lower.iter().step_by(n + 1).map(|&entry| entry.into()).collect();
        let mut strips = reflected_identity(&lower, n);
        diagonalise(&mut values, &mut beside, |rotations| {
            strips.par_chunks_mut(n).for_each(|strip| {
                vectorised(
                    #[inline(always)]
                    || rotate(strip, rotations),
                )
            });
        });
        let mut order: Vec<usize> = (0..n).collect();
        order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
        let number = |vector: usize, at: usize| strips[at / STRIP * n + vector][at % STRIP];
        let largest = |&vector: &usize| {
            (0..n).map(|at| number(vector, at)).fold(0.0, |a: f32, b| if b.abs() > a.abs() { b } else { a })
        };
        let signs: Vec<f32> = order.par_iter().map(largest).map(f32::signum).collect();
        let mut vectors = Factors::zeros(n, n);
        vectors.values_mut().par_chunks_mut(n).with_min_len(16).enumerate().for_each(|(at, row)| {
            row.iter_mut()
                .zip(order.iter().zip(&signs))
                .for_each(|(entry, (&vector, sign))| *entry = sign * number(vector, at));
        });
        Self { values: order.iter().map(|&vector| values[vector] * scale).collect(), vectors }
    }
}

#[inline(always)]
fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// Works on the lower triangle. Left of its diagonal, row `i` ends up with the `v` of its reflection
/// `I − v·vᵀ`. Gives the number that joins each row to the next.
#[inline(always)]
fn tridiagonalise(lower: &mut [f32], n: usize) -> Vec<f64> {
    let (mut beside, mut image) = (vec![0.0; n], vec![0.0; n]);
    for i in (1..n).rev() {
        let (above, row) = lower.split_at_mut(i * n);
        let (v, image) = (&mut row[..i], &mut image[..i]);
        let length = v.iter().map(|&x| f64::from(x).powi(2)).sum::<f64>().sqrt();
        if length < 1e-15 {
            v.fill(0.0);
            continue;
        }
        beside[i - 1] = -length.copysign(v[i - 1].into());
        let scale = (length * (length + f64::from(v[i - 1].abs()))).sqrt().recip() as f32;
        v[i - 1] -= beside[i - 1] as f32;
        v.iter_mut().for_each(|x| *x *= scale);
        for (j, row) in above.chunks_exact(n).enumerate() {
            image[j] = dot_as::<f32, LANES, _>(&row[..=j], v);
            add_scaled(&mut image[..j], v[j], row);
        }
        add_scaled(image, -dot_as::<f32, LANES, _>(image, v) / 2.0, v);
        for (j, row) in above.chunks_exact_mut(n).enumerate() {
            let (v_j, image_j) = (v[j], image[j]);
            for ((entry, v_k), image_k) in row[..=j].iter_mut().zip(&*v).zip(&*image) {
                *entry -= v_j * image_k + image_j * v_k;
            }
        }
    }
    beside
}

/// The columns of the reflections' product: strip after strip, and within a strip column after column.
fn reflected_identity(lower: &[f32], n: usize) -> Vec<[f32; STRIP]> {
    const TOGETHER: usize = 8;
    let mut columns = Factors::identity(n);
    columns.values_mut().par_chunks_mut(TOGETHER * n).enumerate().for_each(|(task, columns)| {
        vectorised(
            #[inline(always)]
            || {
                for i in task * TOGETHER + 1..n {
                    let v = &lower[i * n..][..i];
                    for column in columns.chunks_exact_mut(n) {
                        add_scaled(column, -dot_as::<f32, LANES, _>(v, column), v);
                    }
                }
            },
        );
    });
    let mut strips = vec![[0.0; STRIP]; n.div_ceil(STRIP) * n];
    for (column, numbers) in columns.rows().enumerate() {
        for (strip, numbers) in numbers.chunks(STRIP).enumerate() {
            strips[strip * n + column][..numbers.len()].copy_from_slice(numbers);
        }
    }
    strips
}

/// The cosine and sine by which columns `i` and `i + 1` turn.
type Rotation = (u32, f32, f32);

#[inline(always)]
fn rotate(strip: &mut [[f32; STRIP]], rotations: &[Rotation]) {
    for &(i, cosine, sine) in rotations {
        let [left, right] = &mut strip[i as usize..][..2] else { unreachable!("two were cut") };
        for (left, right) in left.iter_mut().zip(right) {
            (*left, *right) = (cosine * *left - sine * *right, sine * *left + cosine * *right);
        }
    }
}

/// Turns a tridiagonal matrix's `diagonal` into its eigenvalues, and hands over the rotations in order.
fn diagonalise(diagonal: &mut [f64], beside: &mut [f64], mut apply: impl FnMut(&[Rotation])) {
    let (n, mut rotations) = (diagonal.len(), Vec::new());
    for first in 0..n {
        // Two or three sweeps are usual.
        for _ in 0..60 {
            let is_split = |&at: &usize| {
                beside[at].abs() <= 1e-8 * (diagonal[at].abs() + diagonal[at + 1].abs()) + 1e-15
            };
            let last = (first..n - 1).find(is_split).unwrap_or(n - 1);
            if last == first {
                break;
            }
            let half = (diagonal[first + 1] - diagonal[first]) / (2.0 * beside[first]);
            let shift = diagonal[first] - beside[first] / (half + (half * half + 1.0).sqrt().copysign(half));
            let (mut lead, mut sine, mut cosine, mut moved) = (diagonal[last] - shift, 1.0, 1.0, 0.0);
            for i in (first..last).rev() {
                let (bulge, kept) = (sine * beside[i], cosine * beside[i]);
                let length = (bulge * bulge + lead * lead).sqrt();
                beside[i + 1] = length;
                (sine, cosine) = if length > 0.0 { (bulge / length, lead / length) } else { (0.0, 1.0) };
                let below = diagonal[i + 1] - moved;
                let turned = (diagonal[i] - below) * sine + 2.0 * cosine * kept;
                moved = sine * turned;
                (diagonal[i + 1], lead) = (below + moved, cosine * turned - kept);
                rotations.push((i as u32, cosine as f32, sine as f32));
            }
            (diagonal[first], beside[first], beside[last]) = (diagonal[first] - moved, lead, 0.0);
        }
        if rotations.len() >= ROTATIONS || first == n - 1 {
            apply(&std::mem::take(&mut rotations));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::{Array1, Array2};

    #[test]
    fn the_vectors_are_orthonormal_and_give_the_matrix_back() {
        // Full rank, low rank, zero, and columns of very different sizes.
        for (n, rows, decay) in
            [(1, 3, 1.0), (2, 5, 1.0), (70, 200, 1.0), (131, 4, 1.0), (9, 0, 1.0), (40, 90, 0.6_f64)]
        {
            let y = Array2::from_shape_fn((rows, n), |(i, j)| {
                ((i * i * 7 + j * j * 3 + i * j) as f64).sin() * decay.powi(j as i32)
            });
            let matrix = y.t().dot(&y);
            let Eigen { values, vectors } = Eigen::of(&matrix.iter().copied().collect::<Vec<_>>(), n);
            let (q, largest) =
                (vectors.view().mapv(f64::from), |a: Array2<f64>| a.fold(0.0, |most, x| x.abs().max(most)));
            assert!(values.is_sorted_by(|a, b| a >= b));
            assert!(largest(q.t().dot(&q) - Array2::<f64>::eye(n)) < 1e-5, "{n}");
            assert!(
                largest((&q * &Array1::from(values.clone())).dot(&q.t()) - matrix) <= 1e-5 * values[0],
                "{n}"
            );
        }
    }
}
