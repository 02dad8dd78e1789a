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
    Product,
    Moments,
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

/// Whether a system of this width can be built and stored: a binding must hold several, and workgroup
/// memory four of its vectors.
pub fn can_store(width: usize, limits: &Limits) -> bool {
    width <= 1024 && 16 * (width + 32) <= limits.workgroup_memory as usize
}

/// Whether workgroup memory holds a vector of this width beside a kernel's partial sums.
pub fn fits_workgroup(width: usize, limits: &Limits) -> bool {
    width <= 1024 || 4 * width + 44 * MAX_THREADS <= limits.workgroup_memory as usize
}

fn triangle(width: usize) -> usize {
    abi::tiles(width) * (abi::tiles(width) + 1) / 2
}

/// What a device's subgroups are good for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subgroups {
    /// Nothing.
    None,
    /// Sums, which work at any size.
    Sums,
    /// Shuffles too: each subgroup is made of whole crews of this many threads.
    Shuffles(usize),
}

/// A kernel as it is compiled for one width on one device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Variant {
    /// Which kernel.
    pub kernel: Kernel,
    /// The width, or 1 if the kernel does not depend on it.
    pub width: usize,
    /// Threads in a workgroup.
    pub threads: usize,
    /// Rows in a workgroup.
    pub teams: usize,
    /// Threads for each.
    pub lanes: usize,
    /// Entries that a team stages in workgroup memory at a time.
    pub stage: usize,
    /// Threads that are sure to share a subgroup, if teams rely on that.
    pub crew: usize,
    /// Whether it is built from `shaders/lib/subgroup`, or else from `shaders/lib/workgroup`.
    pub subgroups: bool,
}

macro_rules! wgsl {
    ($($file:expr),+) => {
        concat!($(include_str!(concat!("../../../shaders/", $file, ".wgsl")), "\n"),+)
    };
}

impl Variant {
    /// Shapes `kernel` for a device.
    pub fn new(kernel: Kernel, width: usize, limits: &Limits, subgroups: Subgroups) -> Self {
        use Kernel::*;
        let plain = |width, lanes| Self {
            kernel,
            width,
            threads: lanes,
            teams: 1,
            lanes,
            stage: 0,
            crew: 0,
            subgroups: false,
        };
        let summing = |variant| Self { subgroups: subgroups != Subgroups::None, ..variant };
        let (side, triangle) = (abi::tiles(width), triangle(width));
        match (kernel, subgroups) {
            // The systems that fit a GPU's subgroup. Narrower ones run the same code, several tiles
            // to a thread.
            (Fused | Accumulate, Subgroups::Shuffles(crew))
                if triangle <= limits.team.min(32) && side <= crew =>
            {
                let (threads, lanes) = (64, triangle.div_ceil(triangle.div_ceil(crew)).max(side));
                Self {
                    threads,
                    teams: threads / crew * (crew / lanes),
                    crew,
                    subgroups: true,
                    ..plain(width, lanes)
                }
            }
            (Fused | Accumulate | Factor, _) => {
                let lanes = triangle.div_ceil(triangle.div_ceil(limits.team));
                let teams = if lanes == triangle { teams(lanes) } else { 1 };
                let stage = if kernel == Factor { 3 } else { stage(width, teams, lanes, limits) };
                Self { threads: teams * lanes, teams, stage, ..plain(width, lanes) }
            }
            (Panels, _) => Self { stage: 3, ..plain(width, side) },
            (Exchange | Cg | Loss, _) => {
                summing(plain(width, width.div_ceil(4).next_multiple_of(32).min(MAX_THREADS)))
            }
            (Reduce | Gather | Score | Product | Moments, _) => plain(width, 64),
            (Skip | Pick, _) => plain(1, 64),
            (Select, _) => plain(1, MAX_THREADS),
            (Place, _) => summing(plain(1, 128)),
        }
    }

    /// Jobs that one workgroup takes.
    pub fn jobs_per_group(&self) -> usize {
        match self.kernel {
            Kernel::Gather | Kernel::Score | Kernel::Skip | Kernel::Pick => self.lanes,
            Kernel::Product => 16,
            _ => self.teams,
        }
    }

    /// Workgroups that share those jobs, along the second dimension.
    pub fn shares(&self, params: &abi::Params) -> usize {
        match self.kernel {
            Kernel::Accumulate if !self.subgroups => triangle(self.width).div_ceil(self.lanes),
            Kernel::Reduce => (abi::slot_bytes(self.width) as usize / 16).div_ceil(self.lanes),
            Kernel::Score => (params.part_len as usize).div_ceil(self.lanes),
            Kernel::Product => self.width.div_ceil(64),
            Kernel::Moments => {
                (self.width.div_ceil(4) * (params.depth as usize).div_ceil(4)).div_ceil(self.lanes)
            }
            _ => 1,
        }
    }

    /// The whole WGSL module.
    pub fn source(&self) -> String {
        let integers = [
            ("WIDTH", self.width as u32),
            ("THREADS", self.threads as u32),
            ("CREW", self.crew as u32),
            ("CUT_SHORT", abi::CUT_SHORT),
            ("ODD_SUBGROUPS", abi::ODD_SUBGROUPS),
            ("TEAMS", self.teams as u32),
            ("LANES", self.lanes as u32),
            ("STAGE", self.stage as u32),
            ("INDEXED", abi::INDEXED),
            ("DENSE", abi::DENSE),
            ("GRAM", abi::GRAM),
            ("SQUARES", abi::SQUARES),
            ("CROSS", abi::CROSS),
            ("SOLVED", abi::SOLVED),
            ("FAILED", abi::FAILED),
            ("ON_TRIAL", abi::ON_TRIAL),
            ("SHARED_SLOT", abi::SHARED_SLOT),
        ];
        let mut source = integers.map(|(name, value)| format!("const {name} = {value}u;\n")).concat();
        source += &format!("const PIVOT_FLOOR = {PIVOT_FLOOR:e}f;\nconst CG_FLOOR = {CG_FLOOR:e}f;\n");
        source + &self.files().concat()
    }

    /// The text of the kernel's own file, after that of the files it builds on.
    fn files(&self) -> Vec<&'static str> {
        macro_rules! either {
            ($file:literal) => {
                match self.subgroups {
                    true => wgsl!(concat!("lib/subgroup/", $file)),
                    false => wgsl!(concat!("lib/workgroup/", $file)),
                }
            };
        }
        let system = wgsl!("lib/equation", "lib/tile", "lib/system");
        let (team, gram, sum, entry) = (either!("team"), either!("gram"), either!("sum"), either!("entry"));
        let (elimination, cholesky) = (wgsl!("lib/elimination"), either!("cholesky"));
        let (products, scores) = (wgsl!("lib/equation", "lib/products"), wgsl!("lib/scores"));
        let own: &[&str] = match self.kernel {
            Kernel::Fused => &[system, elimination, team, gram, cholesky, wgsl!("fused"), entry],
            Kernel::Accumulate => &[system, team, gram, wgsl!("accumulate"), entry],
            Kernel::Reduce => &[wgsl!("lib/equation", "reduce")],
            Kernel::Factor => &[system, elimination, team, cholesky, wgsl!("lib/stored", "factor"), entry],
            Kernel::Panels => &[system, elimination, team, cholesky, wgsl!("lib/stored", "panels")],
            Kernel::Exchange => &[products, sum, wgsl!("exchange"), entry],
            Kernel::Cg => &[products, sum, wgsl!("cg"), entry],
            Kernel::Loss => &[products, sum, wgsl!("loss"), entry],
            Kernel::Product => &[wgsl!("lib/equation", "product")],
            Kernel::Moments => &[wgsl!("lib/equation", "moments")],
            Kernel::Gather => &[wgsl!("gather")],
            Kernel::Score => &[scores, wgsl!("lib/tile", "score")],
            Kernel::Skip => &[scores, wgsl!("skip")],
            Kernel::Select => &[scores, wgsl!("select")],
            Kernel::Pick => &[wgsl!("pick")],
            Kernel::Place => &[scores, sum, wgsl!("place"), entry],
        };
        [&[wgsl!("lib/common"), either!("ids")], own].concat()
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
