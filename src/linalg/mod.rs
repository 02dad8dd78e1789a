//! Dense linear algebra and statistics on the host. Results do not depend on the number of threads.

pub(crate) mod cholesky;
pub(crate) mod eigen;
mod factors;
pub(crate) mod products;
pub(crate) mod stats;

pub use factors::Factors;

/// A dot product in f64, in independent sums that the compiler can vectorise.
#[inline(always)]
pub(crate) fn dot(x: &[f32], y: &[f32]) -> f64 {
    let ((xs, x_rest), (ys, y_rest)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (x, y) in xs.iter().zip(ys) {
        for lane in 0..8 {
            sums[lane] += f64::from(x[lane]) * f64::from(y[lane]);
        }
    }
    let rest = x_rest.iter().zip(y_rest).map(|(&x, &y)| f64::from(x) * f64::from(y));
    sums.into_iter().chain(rest).sum()
}
