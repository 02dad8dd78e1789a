//! A rotation under which `w·YᵀY` is tridiagonal.
//!
//! The dual system needs `(w·YᵀY + d·I)⁻¹` for each row's own `d`. In this basis that costs a few
//! operations a column, and unlike eigenvectors the basis takes no iteration to find.

use crate::linalg::dense::Dense;
use crate::linalg::isa::Isa;
use crate::linalg::{add_scaled, dot};

/// `w·YᵀY = Q·T·Qᵀ`.
pub struct Basis<S: Isa> {
    /// Multiplies by `Qᵀ`.
    pub into: Dense<S>,
    /// Multiplies by `Q`.
    pub back: Dense<S>,
    /// The diagonal of `T`.
    pub diagonal: Vec<f32>,
    /// `T[i][i − 1]`, and zero for the first row.
    pub beside: Vec<f32>,
    /// Bounds on the least and the greatest eigenvalue.
    pub spectrum: (f32, f32),
}

impl<S: Isa> Basis<S> {
    /// Reduces a symmetric row-major matrix by Householder reflections.
    pub fn new(isa: S, mut matrix: Vec<f64>, width: usize) -> Self {
        let (mut beside, mut columns) = (vec![0.0; width], vec![0.0; width * width]);
        isa.run(
            #[inline(always)]
            || {
                // Row `i` is cleared left of `i − 1`, and then keeps its reflection's vector there.
                let mut image = vec![0.0; width];
                for i in (1..width).rev() {
                    let (above, row) = matrix.split_at_mut(i * width);
                    let (v, image) = (&mut row[..i], &mut image[..i]);
                    beside[i] = make_reflection(v);
                    image.fill(0.0);
                    for (row, &scale) in above.chunks_exact(width).zip(&*v) {
                        add_scaled(image, scale, row);
                    }
                    add_scaled(image, -dot(image, v) / 2.0, v);
                    for (j, row) in above.chunks_exact_mut(width).enumerate() {
                        for ((entry, &v_k), &image_k) in row.iter_mut().zip(&*v).zip(&*image) {
                            *entry -= v[j] * image_k + image[j] * v_k;
                        }
                    }
                }
                for (j, column) in columns.chunks_exact_mut(width).enumerate() {
                    column[j] = 1.0;
                }
                for i in 1..width {
                    let v = &matrix[i * width..][..i];
                    for column in columns.chunks_exact_mut(width).take(i) {
                        add_scaled(column, -dot(v, column), v);
                    }
                }
            },
        );
        let diagonal: Vec<f64> = matrix.iter().step_by(width + 1).copied().collect();
        let narrow = |values: &[f64]| -> Vec<f32> { values.iter().map(|&value| value as f32).collect() };
        let rows: Vec<f32> =
            (0..width).flat_map(|i| columns[i..].iter().step_by(width)).map(|&q| q as f32).collect();
        Self {
            into: Dense::new(isa, &narrow(&columns), width),
            back: Dense::new(isa, &rows, width),
            spectrum: spectrum(&diagonal, &beside),
            diagonal: narrow(&diagonal),
            beside: narrow(&beside),
        }
    }
}

/// Replaces `x` with the `v` for which `I − v·vᵀ` clears all of `x` but its last number, and
/// returns what that number becomes.
#[inline(always)]
fn make_reflection(x: &mut [f64]) -> f64 {
    let (length, last) = (dot(x, x).sqrt(), x.len() - 1);
    if length < 1e-100 {
        x.fill(0.0);
        return 0.0;
    }
    let result = -length.copysign(x[last]);
    let scale = (length * (length + x[last].abs())).sqrt().recip();
    x[last] -= result;
    x.iter_mut().for_each(|x| *x *= scale);
    result
}

/// The least eigenvalue by bisection, from below, and Gershgorin's bound on the greatest.
fn spectrum(diagonal: &[f64], beside: &[f64]) -> (f32, f32) {
    let radius = |i: usize| beside[i].abs() + beside.get(i + 1).map_or(0.0, |next| next.abs());
    let greatest = (0..diagonal.len()).map(|i| diagonal[i] + radius(i)).fold(0.0, f64::max);
    let is_below_all = |shift: f64| {
        let next = |pivot: f64, (entry, beside): (&f64, &f64)| {
            Some(entry - shift - beside * beside / pivot).filter(|&pivot| pivot > 0.0)
        };
        diagonal.iter().zip(beside).try_fold(1.0, next).is_some()
    };
    let (mut low, mut high) = (0.0, greatest);
    for _ in 0..16 {
        let middle = (low + high) / 2.0;
        *(if is_below_all(middle) { &mut low } else { &mut high }) = middle;
    }
    (low as f32, greatest as f32)
}
