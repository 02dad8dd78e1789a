//! One contract for every back end: `gpu`, and `cpu` at each SIMD level that the machine has,
//! against `reference`.

mod basis;
mod fall_back;
mod fixtures;
mod half_step;
mod host;
mod measures;
mod numerics;
mod objectives;
mod sampler;
mod whole_run;

/// Makes `name::cpu` and `name::gpu` tests, and any others listed, from `fn name(BackendKind)`.
macro_rules! on_back_ends {
    ($name:ident $(, $test:ident = $kind:ident)*) => {
        mod $name {
            #[test]
            fn cpu() {
                super::$name(als_gpu::BackendKind::Cpu);
            }
            #[test]
            fn gpu() {
                super::$name(als_gpu::BackendKind::Gpu);
            }
            $(#[test]
            fn $test() {
                super::$name(als_gpu::BackendKind::$kind);
            })*
        }
    };
}
use on_back_ends;
