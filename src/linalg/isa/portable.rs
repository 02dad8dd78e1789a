//! Plain arrays, for any processor. The compiler turns them into whatever vectors it may assume.

use super::{Isa, MAX_LANES, Mask};

/// Vectors of `N` lanes, with tiles sized for `REGISTERS` registers.
#[derive(Debug, Clone, Copy)]
pub struct Portable<const N: usize, const REGISTERS: usize>;

macro_rules! lanewise {
    ($($name:ident($first:ident $(, $other:ident)*) = $value:expr;)+) => {$(
        #[inline]
        fn $name(self, mut $first: [f32; N] $(, $other: [f32; N])*) -> [f32; N] {
            for lane in 0..N {
                $first[lane] = {
                    let $first = $first[lane];
                    $(let $other = $other[lane];)*
                    $value
                };
            }
            $first
        }
    )+};
}

impl<const N: usize, const REGISTERS: usize> Isa for Portable<N, REGISTERS> {
    type V = [f32; N];
    const REGISTERS: usize = REGISTERS;

    #[inline(never)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    #[inline]
    fn splat(self, value: f32) -> [f32; N] {
        [value; N]
    }

    lanewise! {
        add(a, b) = a + b;
        sub(a, b) = a - b;
        mul(a, b) = a * b;
        div(a, b) = a / b;
        sqrt(a) = a.sqrt();
        abs(a) = a.abs();
        add_product(c, a, b) = c + a * b;
        sub_product(c, a, b) = c - a * b;
    }

    #[inline]
    fn sum(self, a: [f32; N]) -> f32 {
        a.iter().sum()
    }

    #[inline]
    fn at_least(self, a: [f32; N], b: [f32; N]) -> Mask {
        (0..N).fold(0, |mask, lane| mask | Mask::from(a[lane] >= b[lane]) << lane)
    }

    #[inline]
    unsafe fn gather(self, rows: &[*const f32; MAX_LANES], at: usize) -> [[f32; N]; 4] {
        let mut vectors = [[0.0; N]; 4];
        for (i, vector) in vectors.iter_mut().enumerate() {
            for (number, row) in vector.iter_mut().zip(rows) {
                // SAFETY: the caller vouches for `at + 4` numbers in each of the first `N` rows.
                *number = unsafe { *row.add(at + i) };
            }
        }
        vectors
    }
}
