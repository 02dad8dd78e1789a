//! Where work runs: the user's choice of back end, device and threads.

use serde::Serialize;

/// A back end, or the rule for choosing one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum BackendKind {
    /// A hardware GPU if one works, else the CPU.
    #[default]
    Auto,
    /// Compute shaders through wgpu, on a software adapter if there is no other.
    Gpu,
    /// All cores, with the widest SIMD instructions that the processor has.
    Cpu,
    /// Plain f64 arithmetic: slow, and the standard that the others are tested against.
    Reference,
}

/// Where work runs.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Compute {
    /// The back end.
    pub backend: BackendKind,
    /// A GPU, by its number in `als-gpu devices` or a part of its name.
    pub device: Option<String>,
    /// The most GPU memory to use, in bytes.
    pub gpu_memory: Option<u64>,
    /// Host threads; all cores if `None`.
    pub threads: Option<usize>,
}
