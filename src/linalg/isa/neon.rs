//! NEON on 64-bit Arm. A `pulp` token exists only if the processor has its instructions.

use super::{Isa, MAX_LANES, Mask};
use pulp::aarch64::Neon;
use std::arch::aarch64::*;

macro_rules! forward {
    ($($name:ident($($argument:ident),+) = $intrinsic:ident;)+) => {$(
        #[inline(always)]
        fn $name(self, $($argument: Self::V),+) -> Self::V {
            // SAFETY: `self` proves NEON, and the intrinsic touches no memory.
            unsafe { $intrinsic($($argument),+) }
        }
    )+};
}

impl Isa for Neon {
    type V = float32x4_t;
    const REGISTERS: usize = 32;

    #[inline(never)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        self.vectorize(work)
    }

    #[inline(always)]
    fn splat(self, value: f32) -> float32x4_t {
        bytemuck::cast([value; 4])
    }

    forward! {
        add(a, b) = vaddq_f32;
        sub(a, b) = vsubq_f32;
        mul(a, b) = vmulq_f32;
        div(a, b) = vdivq_f32;
        sqrt(a) = vsqrtq_f32;
        abs(a) = vabsq_f32;
        add_product(c, a, b) = vfmaq_f32;
        sub_product(c, a, b) = vfmsq_f32;
    }

    #[inline(always)]
    fn sum(self, a: float32x4_t) -> f32 {
        // SAFETY: `self` proves NEON, and the intrinsic touches no memory.
        unsafe { vaddvq_f32(a) }
    }

    #[inline(always)]
    fn at_least(self, a: float32x4_t, b: float32x4_t) -> Mask {
        // SAFETY: `self` proves NEON, and the intrinsics touch no memory.
        unsafe { vaddvq_u32(vandq_u32(vcgeq_f32(a, b), bytemuck::cast([1u32, 2, 4, 8]))) }
    }

    #[inline(always)]
    unsafe fn gather(self, rows: &[*const f32; MAX_LANES], at: usize) -> [float32x4_t; 4] {
        // SAFETY: `self` proves NEON, and the caller vouches for four numbers at `at` in each row.
        unsafe {
            let even = vzipq_f32(vld1q_f32(rows[0].add(at)), vld1q_f32(rows[2].add(at)));
            let odd = vzipq_f32(vld1q_f32(rows[1].add(at)), vld1q_f32(rows[3].add(at)));
            let (low, high) = (vzipq_f32(even.0, odd.0), vzipq_f32(even.1, odd.1));
            [low.0, low.1, high.0, high.1]
        }
    }
}
