//! Prints the f32 GFLOP/s of a loop of independent fused multiply-adds, on as many threads as the
//! argument says. Compile it with `-C target-cpu=native`.

use std::{hint::black_box, thread, time::Instant};

#[cfg(target_arch = "aarch64")]
use std::arch::aarch64::{vdupq_n_f32 as splat, vfmaq_f32 as fma};
#[cfg(all(target_arch = "x86_64", not(target_feature = "avx512f")))]
use std::arch::x86_64::{_mm256_fmadd_ps as fma, _mm256_set1_ps as splat};
#[cfg(target_feature = "avx512f")]
use std::arch::x86_64::{_mm512_fmadd_ps as fma, _mm512_set1_ps as splat};

/// Enough chains to hide the latency, and few enough to stay in registers.
const CHAINS: usize = if cfg!(target_arch = "aarch64") { 24 } else { 12 };
const STEPS: usize = 20_000_000;

/// Gives the floating-point operations that it did.
fn work() -> usize {
    // SAFETY: compiled for this processor; the intrinsics touch no memory.
    unsafe {
        let half = black_box(splat(0.5));
        let mut sums = black_box([half; CHAINS]);
        for _ in 0..STEPS {
            sums = sums.map(|sum| fma(sum, half, half));
        }
        2 * STEPS * size_of_val(&black_box(sums)) / size_of::<f32>()
    }
}

fn main() {
    let threads: usize = std::env::args().nth(1).and_then(|text| text.parse().ok()).expect("a thread count");
    let rate = |_| {
        let start = Instant::now();
        let workers: Vec<_> = (0..threads).map(|_| thread::spawn(work)).collect();
        let operations: usize = workers.into_iter().map(|worker| worker.join().expect("no panic")).sum();
        operations as f64 / start.elapsed().as_secs_f64() / 1e9
    };
    println!("{}", (0..15).map(rate).fold(0.0, f64::max));
}
