//! The kernels: their source for a width, and the shape of their workgroups.

use super::{Limits, abi};
use crate::backend::{CG_FLOOR, PIVOT_FLOOR};

/// The most threads in a workgroup, which every adapter allows.
pub const MAX_THREADS: usize = 256;

/// One file in `shaders/`, which describes it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "documented once, in the WGSL")]
pub enum Kernel {
    Fused,
    Accumulate,
    Reduce,
    Factor,
    Panels,
    Exchange,
    Cg,
    Loss,
    Gather,
    Score,
    Skip,
    Select,
    Pick,
    Place,
}

/// Whether a team can hold a whole system of this width in its registers.
pub fn fits_registers(width: usize, limits: &Limits) -> bool {
    triangle(width) <= limits.team
}

fn triangle(width: usize) -> usize {
    abi::tiles(width) * (abi::tiles(width) + 1) / 2
}

/// A kernel as it is compiled for one width on one device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Variant {
    /// Which kernel.
    pub kernel: Kernel,
    /// The width, or 1 if the kernel does not depend on it.
    pub width: usize,
    /// Rows in a workgroup.
    pub teams: usize,
    /// Threads for each.
    pub lanes: usize,
    /// Entries that a team stages in workgroup memory at a time.
    pub stage: usize,
    /// Whether it uses subgroup operations.
    pub subgroups: bool,
}

macro_rules! wgsl {
    ($($file:literal),+) => {
        concat!($(include_str!(concat!("../../../shaders/", $file, ".wgsl")), "\n"),+)
    };
}

impl Variant {
    /// Shapes `kernel` for a device.
    pub fn new(kernel: Kernel, width: usize, limits: &Limits, subgroups: bool) -> Self {
        use Kernel::*;
        let plain = |width, lanes| Self { kernel, width, teams: 1, lanes, stage: 0, subgroups: false };
        match kernel {
            Fused | Accumulate | Factor => {
                let lanes = triangle(width).div_ceil(triangle(width).div_ceil(limits.team));
                let teams = if lanes == triangle(width) { teams(lanes) } else { 1 };
                let stage = if kernel == Factor { 3 } else { stage(width, teams, lanes, limits) };
                Self { teams, stage, ..plain(width, lanes) }
            }
            Panels => Self { stage: 3, ..plain(width, abi::tiles(width)) },
            Exchange | Cg | Loss => {
                Self { subgroups, ..plain(width, width.div_ceil(4).next_multiple_of(32)) }
            }
            Reduce | Gather | Score => plain(width, 64),
            Skip | Pick => plain(1, 64),
            Select => plain(1, MAX_THREADS),
            Place => Self { subgroups, ..plain(1, 128) },
        }
    }

    /// Jobs that one workgroup takes.
    pub fn jobs_per_group(&self) -> usize {
        match self.kernel {
            Kernel::Gather | Kernel::Score | Kernel::Skip | Kernel::Pick => self.lanes,
            _ => self.teams,
        }
    }

    /// Workgroups that share those jobs, along the second dimension.
    pub fn shares(&self, params: &abi::Params) -> usize {
        match self.kernel {
            Kernel::Accumulate => triangle(self.width).div_ceil(self.lanes),
            Kernel::Reduce => (abi::slot_bytes(self.width) as usize / 16).div_ceil(self.lanes),
            Kernel::Score => (params.part_len as usize).div_ceil(self.lanes),
            _ => 1,
        }
    }

    /// The whole WGSL module.
    pub fn source(&self) -> String {
        let integers = [
            ("WIDTH", self.width as u32),
            ("TEAMS", self.teams as u32),
            ("LANES", self.lanes as u32),
            ("STAGE", self.stage as u32),
            ("INDEXED", abi::INDEXED),
            ("DENSE", abi::DENSE),
            ("SOLVED", abi::SOLVED),
            ("FAILED", abi::FAILED),
            ("ON_TRIAL", abi::ON_TRIAL),
            ("SHARED_SLOT", abi::SHARED_SLOT),
        ];
        let mut source = integers.map(|(name, value)| format!("const {name} = {value}u;\n")).concat();
        source += &format!("const PIVOT_FLOOR = {PIVOT_FLOOR:e}f;\nconst CG_FLOOR = {CG_FLOOR:e}f;\n");
        source += wgsl!("lib/common");
        if matches!(self.kernel, Kernel::Exchange | Kernel::Cg | Kernel::Loss | Kernel::Place) {
            source += if self.subgroups { wgsl!("lib/sum_subgroups") } else { wgsl!("lib/sum_plain") };
        }
        source += match self.kernel {
            Kernel::Fused => {
                wgsl!("lib/equation", "lib/tile", "lib/team", "lib/gram", "lib/cholesky", "fused")
            }
            Kernel::Accumulate => wgsl!("lib/equation", "lib/tile", "lib/team", "lib/gram", "accumulate"),
            Kernel::Reduce => wgsl!("lib/equation", "reduce"),
            Kernel::Factor => {
                wgsl!("lib/equation", "lib/tile", "lib/team", "lib/cholesky", "lib/stored", "factor")
            }
            Kernel::Panels => {
                wgsl!("lib/equation", "lib/tile", "lib/team", "lib/cholesky", "lib/stored", "panels")
            }
            Kernel::Exchange => wgsl!("lib/equation", "lib/products", "exchange"),
            Kernel::Cg => wgsl!("lib/equation", "lib/products", "cg"),
            Kernel::Loss => wgsl!("lib/equation", "lib/products", "loss"),
            Kernel::Gather => wgsl!("gather"),
            Kernel::Score => wgsl!("lib/scores", "lib/tile", "score"),
            Kernel::Skip => wgsl!("lib/scores", "skip"),
            Kernel::Select => wgsl!("lib/scores", "select"),
            Kernel::Pick => wgsl!("pick"),
            Kernel::Place => wgsl!("lib/scores", "place"),
        };
        source
    }
}

/// Rows to a workgroup: the smallest workgroup that keeps 85% of its 32-wide subgroups' threads
/// busy, or else the busiest. Small workgroups wait least at barriers.
fn teams(lanes: usize) -> usize {
    let sizes = (64..=MAX_THREADS).step_by(32).filter(|&threads| threads >= lanes);
    let busy = |threads: usize| (100 * (threads - threads % lanes) / threads).min(85);
    sizes.min_by_key(|&threads| std::cmp::Reverse(busy(threads))).map_or(1, |threads| threads / lanes)
}

/// Entries staged between barriers: a multiple of four. At 128 bytes a thread, workgroup memory
/// limits occupancy no sooner than the tiles' registers do.
fn stage(width: usize, teams: usize, lanes: usize, limits: &Limits) -> usize {
    const OTHER_USES: usize = 64;
    let bytes = (128 * (teams * lanes).next_multiple_of(32)).min(limits.workgroup_memory as usize) / teams;
    let entry = 32 * abi::tiles(width) + 4;
    (bytes.saturating_sub(OTHER_USES) / entry / 4 * 4).clamp(4, 32)
}
