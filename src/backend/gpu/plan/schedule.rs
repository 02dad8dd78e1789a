//! Turns a batch into jobs.
//!
//! A short row is one job. Any other is cut into pieces, whose systems are stored, added and then
//! solved. Those go in waves, as many at a time as there are slots.

use super::super::abi::{CARRY_SLOT, FREE_SLOT, Job};
use super::super::{Limits, shaders::Kernel, shaders::can_store, shaders::fits_registers};
use super::{Batch, Layout};
use crate::backend::Method;
use std::{cmp::Reverse, ops::Range};

/// The most rounds of pivoting for a non-negative solve. Nearly all rows need fewer than ten.
const ROUNDS: usize = 24;
/// Loop passes that a thread may plan on. lavapipe ends loops after 65,535.
const LOOP_PASSES: usize = 60_000;

/// The kernels that solve a row, for one method and width.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Route {
    /// A kernel that solves a row straight from its entries, and the most that it takes.
    pub direct: Option<(Kernel, usize)>,
    /// The kernels that solve a stored system, in turn.
    pub stored: Vec<Kernel>,
}

impl Route {
    /// The route for `method`.
    pub fn new(method: Method, width: usize, limits: &Limits) -> Self {
        let fits = fits_registers(width, limits);
        let factor = if fits { Kernel::Factor } else { Kernel::Panels };
        match method {
            Method::Cholesky => {
                Self { direct: fits.then_some((Kernel::Fused, limits.piece)), stored: vec![factor] }
            }
            Method::Sum => {
                Self { direct: Some((Kernel::Sparse, limits.piece)), stored: vec![Kernel::Sparse] }
            }
            Method::Nonnegative => Self { direct: None, stored: [factor, Kernel::Exchange].repeat(ROUNDS) },
            Method::ConjugateGradient(steps) => {
                // A step takes under three passes an entry, besides those for the sums.
                let passes = (LOOP_PASSES / (steps as usize + 1)).saturating_sub(200);
                Self {
                    direct: Some((Kernel::Cg, (passes / 3).min(4 * limits.piece))),
                    // Without a stored system, the host solves long rows.
                    stored: if can_store(width) { vec![Kernel::CgStored] } else { Vec::new() },
                }
            }
        }
    }

    /// Whether a row of this length is one job.
    pub fn is_direct(&self, entries: usize) -> bool {
        self.direct.is_some_and(|(_, most)| entries <= most)
    }

    /// Whether a system must outlast its factorisation in storage, and so needs a second slot.
    pub fn needs_twins(&self) -> bool {
        self.stored.contains(&Kernel::Panels) && self.stored.contains(&Kernel::Exchange)
    }
}

/// What a run of jobs does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Solves rows from their entries.
    Direct,
    /// Stores the systems of pieces.
    Accumulate,
    /// Adds stored pieces.
    Reduce,
    /// Solves stored systems.
    Stored,
}

/// A batch's jobs, and the order to run them in.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Schedule {
    /// Every job.
    pub jobs: Vec<Job>,
    /// Runs of independent jobs. Those that take entries come longest first, so that the rows of a
    /// workgroup are alike and the last workgroups to start are the shortest.
    pub steps: Vec<(Stage, Range<usize>)>,
    /// Rows that the route cannot solve.
    pub left_out: Vec<u32>,
}

/// Jobs that share the slots.
#[derive(Default)]
struct Wave {
    pieces: Vec<Job>,
    sums: Vec<Job>,
    solves: Vec<Job>,
}

impl Schedule {
    /// The jobs for one batch of the rows with these `offsets` and each row's `ridge`.
    pub fn new(batch: &Batch, offsets: &[usize], ridge: &[f32], route: &Route, layout: &Layout) -> Self {
        let (mut schedule, mut direct, mut wave) = (Self::default(), Vec::new(), Wave::default());
        let room = layout.slots.saturating_sub(FREE_SLOT as usize);
        for row in batch.rows.clone() {
            let (start, end) =
                (offsets[row].max(batch.entries.start), offsets[row + 1].min(batch.entries.end));
            let (opens, closes) = (start == offsets[row], end == offsets[row + 1]);
            let job = Job {
                row: (row - batch.rows.start) as u32,
                first: (start - batch.entries.start) as u32,
                count: (end - start) as u32,
                slot: CARRY_SLOT,
                ridge: ridge[row],
                opens: opens.into(),
                skipped: (start - offsets[row]) as u32,
            };
            let count = (end - start).div_ceil(layout.piece).max(1);
            if opens && closes && route.is_direct(end - start) {
                direct.push(job);
            } else if route.stored.is_empty() {
                schedule.left_out.extend(opens.then_some(row as u32));
            } else if opens && closes && count <= room {
                if wave.pieces.len() + count > room {
                    schedule.flush(&mut wave);
                }
                let slot = FREE_SLOT + wave.pieces.len() as u32;
                wave.pieces
                    .extend(pieces(job, layout.piece).zip(slot..).map(|(job, slot)| Job { slot, ..job }));
                wave.sums.extend(sum(slot, slot + 1, count - 1));
                wave.solves.push(solve(Job { slot, ..job }));
            } else {
                schedule.flush(&mut wave);
                schedule.carry(job, opens, layout);
                schedule.push(Stage::Stored, &mut Vec::from_iter(closes.then(|| solve(job))));
            }
        }
        schedule.flush(&mut wave);
        schedule.push(Stage::Direct, &mut direct);
        schedule
    }

    /// Adds `job`'s entries to its slot, in waves of their own. A `fresh` slot is overwritten.
    fn carry(&mut self, job: Job, fresh: bool, layout: &Layout) {
        let mut rest = pieces(job, layout.piece).peekable();
        let mut wave = Wave { pieces: rest.next_if(|_| fresh).into_iter().collect(), ..Wave::default() };
        while !wave.pieces.is_empty() || rest.peek().is_some() {
            let before = wave.pieces.len();
            let slots = FREE_SLOT..layout.slots as u32;
            wave.pieces.extend(slots.zip(&mut rest).map(|(slot, job)| Job { slot, ..job }));
            wave.sums.extend(sum(job.slot, FREE_SLOT, wave.pieces.len() - before));
            self.flush(&mut wave);
        }
    }

    fn flush(&mut self, wave: &mut Wave) {
        self.push(Stage::Accumulate, &mut wave.pieces);
        self.push(Stage::Reduce, &mut wave.sums);
        self.push(Stage::Stored, &mut wave.solves);
    }

    fn push(&mut self, stage: Stage, jobs: &mut Vec<Job>) {
        if !jobs.is_empty() {
            jobs.sort_by_key(|job| Reverse(job.count));
            self.steps.push((stage, self.jobs.len()..self.jobs.len() + jobs.len()));
            self.jobs.append(jobs);
        }
    }

    /// Leaves only the jobs that take entries, as one step.
    pub fn keep_pieces(&mut self) {
        let pieces =
            self.jobs_in([Stage::Direct, Stage::Accumulate]).flat_map(|jobs| self.jobs[jobs].to_vec());
        self.jobs = pieces.collect();
        self.steps = vec![(Stage::Accumulate, 0..self.jobs.len())];
    }

    /// The indices of the jobs in either of two stages.
    pub fn jobs_in(&self, stages: [Stage; 2]) -> impl Iterator<Item = Range<usize>> + '_ {
        self.steps.iter().filter(move |(stage, _)| stages.contains(stage)).map(|(_, jobs)| jobs.clone())
    }
}

/// At least one, so that an empty row has a system too.
fn pieces(job: Job, piece: usize) -> impl Iterator<Item = Job> {
    (0..job.count.max(1)).step_by(piece).map(move |done| Job {
        first: job.first + done,
        skipped: job.skipped.wrapping_add(done),
        count: (job.count - done).min(piece as u32),
        opens: if done == 0 { job.opens } else { 0 },
        ..job
    })
}

fn sum(slot: u32, first: u32, count: usize) -> Option<Job> {
    (count > 0).then_some(Job { slot, first, count: count as u32, ..Job::default() })
}

fn solve(job: Job) -> Job {
    Job { count: 0, opens: 0, ..job }
}
