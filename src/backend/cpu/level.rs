//! Which instruction set the kernels run on.

use super::kernels::{Kernels, KernelsFor};
use crate::error::{Result, bail, quoted};
use crate::linalg::isa::Portable;

/// The environment variable that forces a level.
const VARIABLE: &str = "ALS_GPU_SIMD";

/// An instruction set that this processor has.
#[derive(Clone, Copy)]
pub struct Level {
    name: &'static str,
    kernels: fn() -> Box<dyn Kernels>,
}

impl Level {
    /// Every level that this processor can run, the widest first. There is always one.
    pub fn available() -> Vec<Self> {
        let mut levels = Vec::new();
        macro_rules! detect {
            ($name:literal, $token:ty) => {
                let kernels = || KernelsFor::boxed(<$token>::try_new().expect("detected before"));
                levels.extend(<$token>::is_available().then_some(Self { name: $name, kernels }));
            };
        }
        #[cfg(target_arch = "x86_64")]
        detect!("avx512", pulp::x86::V4);
        #[cfg(target_arch = "x86_64")]
        detect!("avx2", pulp::x86::V3);
        #[cfg(target_arch = "aarch64")]
        detect!("neon", pulp::aarch64::Neon);
        levels.push(Self { name: "portable", kernels: || KernelsFor::boxed(Portable::<4, 16>) });
        levels
    }

    /// The lanes and register tiles of AVX-512 and of NEON in plain arithmetic, which lets any
    /// processor test the kernels in those shapes.
    #[cfg(feature = "internals")]
    #[inline] // So that only the tests that call it pay to compile it.
    pub fn emulated() -> [Self; 2] {
        [
            Self { name: "avx512-shaped", kernels: || KernelsFor::boxed(Portable::<16, 32>) },
            Self { name: "neon-shaped", kernels: || KernelsFor::boxed(Portable::<4, 32>) },
        ]
    }

    /// The level that the environment forces, or else the widest.
    pub(super) fn chosen() -> Result<Self> {
        Self::named(&std::env::var_os(VARIABLE).unwrap_or_default().to_string_lossy())
    }

    /// The available level of this name; the widest for an empty name.
    pub fn named(name: &str) -> Result<Self> {
        let levels = Self::available();
        match levels.iter().find(|level| name.is_empty() || level.name.eq_ignore_ascii_case(name)) {
            Some(&level) => Ok(level),
            None => bail!(
                Settings,
                "{VARIABLE} is {}, which this processor cannot run; unset it or choose from: {}",
                quoted(name),
                levels.iter().map(|level| level.name).collect::<Vec<_>>().join(", ")
            ),
        }
    }

    /// What `ALS_GPU_SIMD` calls it.
    pub fn name(self) -> &'static str {
        self.name
    }

    pub(super) fn kernels(self) -> Box<dyn Kernels> {
        (self.kernels)()
    }
}

impl std::fmt::Debug for Level {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.name)
    }
}
