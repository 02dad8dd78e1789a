//! AVX2 with FMA, and AVX-512. A `pulp` token exists only if the processor has its instructions.

use super::{Isa, MAX_LANES, Mask};
use pulp::x86::{V3, V4};
use std::arch::x86_64::*;

macro_rules! forward {
    ($($name:ident($($argument:ident),+) = $set:ident.$intrinsic:ident($($operand:ident),+);)+) => {$(
        #[inline(always)]
        fn $name(self, $($argument: Self::V),+) -> Self::V {
            self.$set.$intrinsic($($operand),+)
        }
    )+};
}

impl Isa for V3 {
    type V = __m256;
    const REGISTERS: usize = 16;

    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        self.vectorize(work)
    }

    #[inline(always)]
    fn splat(self, value: f32) -> __m256 {
        self.avx._mm256_set1_ps(value)
    }

    forward! {
        add(a, b) = avx._mm256_add_ps(a, b);
        sub(a, b) = avx._mm256_sub_ps(a, b);
        mul(a, b) = avx._mm256_mul_ps(a, b);
        div(a, b) = avx._mm256_div_ps(a, b);
        sqrt(a) = avx._mm256_sqrt_ps(a);
        add_product(c, a, b) = fma._mm256_fmadd_ps(a, b, c);
        sub_product(c, a, b) = fma._mm256_fnmadd_ps(a, b, c);
    }

    #[inline(always)]
    fn abs(self, a: __m256) -> __m256 {
        self.avx._mm256_andnot_ps(self.splat(-0.0), a)
    }

    #[inline(always)]
    fn sum(self, a: __m256) -> f32 {
        let (sse, avx) = (self.sse, self.avx);
        let four = sse._mm_add_ps(avx._mm256_castps256_ps128(a), avx._mm256_extractf128_ps::<1>(a));
        let two = sse._mm_add_ps(four, sse._mm_movehl_ps(four, four));
        sse._mm_cvtss_f32(sse._mm_add_ss(two, self.sse3._mm_movehdup_ps(two)))
    }

    #[inline(always)]
    fn sums(self, [a, b, c, d]: [__m256; 4]) -> [f32; 4] {
        let avx = self.avx;
        let left = avx._mm256_add_ps(avx._mm256_unpacklo_ps(a, b), avx._mm256_unpackhi_ps(a, b));
        let right = avx._mm256_add_ps(avx._mm256_unpacklo_ps(c, d), avx._mm256_unpackhi_ps(c, d));
        let all = avx._mm256_add_ps(
            avx._mm256_shuffle_ps::<0x44>(left, right),
            avx._mm256_shuffle_ps::<0xee>(left, right),
        );
        bytemuck::cast(
            self.sse._mm_add_ps(avx._mm256_castps256_ps128(all), avx._mm256_extractf128_ps::<1>(all)),
        )
    }

    #[inline(always)]
    fn at_least(self, a: __m256, b: __m256) -> Mask {
        self.avx._mm256_movemask_ps(self.avx._mm256_cmp_ps::<_CMP_GE_OQ>(a, b)) as Mask
    }

    #[inline(always)]
    unsafe fn gather(self, rows: &[*const f32; MAX_LANES], at: usize) -> [__m256; 4] {
        // SAFETY: `self` proves AVX, and the caller vouches for four numbers at `at` in each row.
        unsafe {
            let mut v = [self.zero(); 4];
            for (i, v) in v.iter_mut().enumerate() {
                *v = _mm256_loadu2_m128(rows[i + 4].add(at), rows[i].add(at));
            }
            let low = (_mm256_unpacklo_ps(v[0], v[1]), _mm256_unpacklo_ps(v[2], v[3]));
            let high = (_mm256_unpackhi_ps(v[0], v[1]), _mm256_unpackhi_ps(v[2], v[3]));
            [
                _mm256_shuffle_ps::<0x44>(low.0, low.1),
                _mm256_shuffle_ps::<0xee>(low.0, low.1),
                _mm256_shuffle_ps::<0x44>(high.0, high.1),
                _mm256_shuffle_ps::<0xee>(high.0, high.1),
            ]
        }
    }

    #[inline(always)]
    fn prefetch(self, address: *const f32) {
        // SAFETY: every x86-64 processor has SSE, and a prefetch never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
    }

    #[inline(always)]
    fn prefetch_near(self, address: *const f32) {
        // SAFETY: as above.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }
}

impl Isa for V4 {
    type V = __m512;
    const REGISTERS: usize = 32;

    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        self.vectorize(work)
    }

    #[inline(always)]
    fn splat(self, value: f32) -> __m512 {
        self.avx512f._mm512_set1_ps(value)
    }

    forward! {
        add(a, b) = avx512f._mm512_add_ps(a, b);
        sub(a, b) = avx512f._mm512_sub_ps(a, b);
        mul(a, b) = avx512f._mm512_mul_ps(a, b);
        div(a, b) = avx512f._mm512_div_ps(a, b);
        sqrt(a) = avx512f._mm512_sqrt_ps(a);
        abs(a) = avx512f._mm512_abs_ps(a);
        add_product(c, a, b) = avx512f._mm512_fmadd_ps(a, b, c);
        sub_product(c, a, b) = avx512f._mm512_fnmadd_ps(a, b, c);
    }

    #[inline(always)]
    fn sum(self, a: __m512) -> f32 {
        self.avx512f._mm512_reduce_add_ps(a)
    }

    #[inline(always)]
    fn sums(self, [a, b, c, d]: [__m512; 4]) -> [f32; 4] {
        let (wide, avx) = (self.avx512f, self.avx);
        let left = wide._mm512_add_ps(wide._mm512_unpacklo_ps(a, b), wide._mm512_unpackhi_ps(a, b));
        let right = wide._mm512_add_ps(wide._mm512_unpacklo_ps(c, d), wide._mm512_unpackhi_ps(c, d));
        let all = wide._mm512_add_ps(
            wide._mm512_shuffle_ps::<0x44>(left, right),
            wide._mm512_shuffle_ps::<0xee>(left, right),
        );
        let [low, high]: [__m256; 2] = bytemuck::cast(all);
        let half = avx._mm256_add_ps(low, high);
        bytemuck::cast(
            self.sse._mm_add_ps(avx._mm256_castps256_ps128(half), avx._mm256_extractf128_ps::<1>(half)),
        )
    }

    #[inline(always)]
    fn at_least(self, a: __m512, b: __m512) -> Mask {
        self.avx512f._mm512_cmp_ps_mask::<_CMP_GE_OQ>(a, b).into()
    }

    #[inline(always)]
    unsafe fn gather(self, rows: &[*const f32; MAX_LANES], at: usize) -> [__m512; 4] {
        // SAFETY: `self` proves AVX-512F, and the caller vouches for four numbers at `at` in each row.
        unsafe {
            let mut v = [self.zero(); 4];
            for (i, v) in v.iter_mut().enumerate() {
                *v = _mm512_zextps128_ps512(_mm_loadu_ps(rows[i].add(at)));
                *v = _mm512_insertf32x4::<1>(*v, _mm_loadu_ps(rows[i + 4].add(at)));
                *v = _mm512_insertf32x4::<2>(*v, _mm_loadu_ps(rows[i + 8].add(at)));
                *v = _mm512_insertf32x4::<3>(*v, _mm_loadu_ps(rows[i + 12].add(at)));
            }
            let low = (_mm512_unpacklo_ps(v[0], v[1]), _mm512_unpacklo_ps(v[2], v[3]));
            let high = (_mm512_unpackhi_ps(v[0], v[1]), _mm512_unpackhi_ps(v[2], v[3]));
            [
                _mm512_shuffle_ps::<0x44>(low.0, low.1),
                _mm512_shuffle_ps::<0xee>(low.0, low.1),
                _mm512_shuffle_ps::<0x44>(high.0, high.1),
                _mm512_shuffle_ps::<0xee>(high.0, high.1),
            ]
        }
    }

    #[inline(always)]
    fn prefetch(self, address: *const f32) {
        V3::prefetch(*self, address);
    }

    #[inline(always)]
    fn prefetch_near(self, address: *const f32) {
        V3::prefetch_near(*self, address);
    }
}
