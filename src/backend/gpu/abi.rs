//! The structs and codes that the host and the shaders share. A test holds the layouts to the WGSL.

use bytemuck::{Pod, Zeroable};

/// The uniform of one dispatch. `shaders/lib/common.wgsl` describes the fields.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[allow(missing_docs, reason = "documented once, in the WGSL")]
pub struct Params {
    pub first: u32,
    pub end: u32,
    pub base: u32,
    pub source: u32,
    pub a: [f32; 2],
    pub b: [f32; 2],
    pub w: f32,
    pub bias_ridge: f32,
    pub has_bias: u32,
    pub positive_only: u32,
    pub nonnegative: u32,
    pub steps: u32,
    pub work: u32,
    pub values: u32,
    pub part_start: u32,
    pub part_len: u32,
    pub keep: u32,
    pub two: u32,
    pub first_row: u32,
    pub noise_key: u32,
    pub noise_scale: f32,
    pub has_means: u32,
    pub depth: u32,
    pub left_base: u32,
    pub has_coupling: u32,
    pub summand: u32,
    pub piece_rows: u32,
    pub piece_slots: u32,
    pub pieces_at: u32,
    pub total_at: u32,
}

/// One team's or workgroup's work. `shaders/lib/equation.wgsl` describes the fields.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[allow(missing_docs, reason = "documented once, in the WGSL")]
pub struct Job {
    pub row: u32,
    pub first: u32,
    pub count: u32,
    pub slot: u32,
    pub ridge: f32,
    pub opens: u32,
    pub skipped: u32,
}

/// The kernels' proof of work, kept for the life of the device.
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
pub struct Tally {
    /// Workgroups that reached their end, modulo 2³².
    pub finished: u32,
    /// [`CUT_SHORT`] and [`ODD_SUBGROUPS`], or zero.
    pub trouble: u32,
}

/// [`Tally::trouble`]: the driver ended a loop early.
pub const CUT_SHORT: u32 = 1;
/// [`Tally::trouble`]: subgroups were not full, or narrower than the adapter said.
pub const ODD_SUBGROUPS: u32 = 2;

/// [`Params::source`]: an entry's column is its place in `others`.
pub const INDEXED: u32 = 0;
/// [`Params::source`]: `others` has one vector for each entry.
pub const GATHERED: u32 = 1;

/// [`Params::summand`]: each vector with itself, times `w`.
pub const GRAM: u32 = 3;
/// Each vector with itself, times the ridge.
pub const SCATTER: u32 = 4;
/// The diagonal of that.
pub const SQUARES: u32 = 5;
/// Each vector with its features, and the ridge.
pub const CROSS: u32 = 6;

/// A row's result: its vector is the solution. Zero means that it never finished.
pub const SOLVED: u32 = 1;
/// A row's result: f32 could not solve it.
pub const FAILED: u32 = 2;
/// The low bits of a row's result while a non-negative solve goes on.
pub const ON_TRIAL: u32 = 3;

/// The slot that holds `w·YᵀY`.
pub const SHARED_SLOT: u32 = 0;
/// The slot that carries a row's sum from one wave or batch to the next.
pub const CARRY_SLOT: u32 = 1;
/// The first slot for general use.
pub const FREE_SLOT: u32 = 2;

/// Bytes in a vector on the device, which pads it to whole quads.
pub fn vector_bytes(width: usize) -> u64 {
    16 * width.div_ceil(4) as u64
}

/// 8x8 tiles along a system's side, with its right-hand side as one more row.
pub fn tiles(width: usize) -> usize {
    width / 8 + 1
}

/// Bytes in a column of a stored system.
pub fn line_bytes(width: usize) -> u64 {
    32 * tiles(width) as u64
}

/// Bytes in a stored system.
pub fn slot_bytes(width: usize) -> u64 {
    4 * (8 * tiles(width) as u64).pow(2)
}
