//! How device memory is divided for training.

use super::super::{Limits, abi};
use super::sums::{self, Sum};

/// Entries and rows in a batch when memory is no object: far more than fills a GPU.
const AMPLE_ENTRIES: u64 = 1 << 23;
const AMPLE_ROWS: u64 = 1 << 19;
/// Stored systems likewise, by number and by size.
const AMPLE_SLOTS: u64 = 8192;
const AMPLE_SLOT_BYTES: u64 = 512 << 20;
/// Bytes of vectors that are gathered or paged for one batch.
const AMPLE_VECTOR_BYTES: u64 = 256 << 20;
/// Bytes of the stored pieces of sums over a side.
const AMPLE_SUM_BYTES: u64 = 64 << 20;

/// The pieces that a side's entries should come to, so that those of its long rows alone can fill a card.
const PIECES: u64 = 4096;
/// Entries in the shortest piece. Storing a system and adding it takes about as long as summing this many.
const SHORTEST_PIECE: usize = 256;

/// The sizes of a problem. Pairs are indexed by side.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Demand {
    /// Numbers in a vector.
    pub width: usize,
    /// Vectors.
    pub lens: [usize; 2],
    /// Entries, or zero for a side that has no rows.
    pub entries: [u64; 2],
    /// The most entries that one job takes.
    pub longest_job: usize,
    /// The most systems that could be stored at once to any purpose.
    pub systems: u64,
    /// Whether each stored system needs a second slot to be factorised in.
    pub twins: bool,
    /// Numbers in a row's features, or zero if no side has a prior.
    pub features: usize,
    /// Whether vectors are multiplied by square matrices, or summed into one.
    pub square: bool,
}

impl Demand {
    /// Bytes of a row's features.
    pub fn feature_bytes(&self) -> u64 {
        abi::vector_bytes(self.features)
    }

    /// Rows of the largest matrix that vectors are multiplied by or summed into.
    fn depth(&self) -> u64 {
        self.features.max(if self.square { self.width } else { 0 }).next_multiple_of(4) as u64
    }

    /// Vectors in the sums that are made in one pass: against the features, and against the vectors or of their squares.
    fn summed_vectors(&self) -> u64 {
        u64::from(self.depth() > 0) * (self.features + if self.square { self.width } else { 1 }) as u64
    }

    /// Entries in a piece of a long row. It affects rounding, so it depends on the data and not on memory.
    pub fn piece(&self, limits: &Limits) -> usize {
        let entries = self.entries[0].max(self.entries[1]);
        ((entries / PIECES).next_power_of_two() as usize).max(SHORTEST_PIECE).min(limits.piece)
    }
}

/// Where a side's vectors live.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// On the device, in one binding.
    Whole,
    /// On the device, in several. A kernel gathers the vectors that a batch reads.
    Parts,
    /// On the host, which sends those that a batch reads or writes.
    Host,
}

/// The capacities of the buffers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Layout {
    /// What it was made for.
    pub demand: Demand,
    /// Where each side's vectors live.
    pub places: [Place; 2],
    /// Vectors in each part of a matrix: a whole number of pieces.
    pub part_rows: usize,
    /// Entries in a piece.
    pub piece: usize,
    /// The most entries in a batch: a whole number of pieces.
    pub batch_entries: usize,
    /// The most rows in a batch.
    pub batch_rows: usize,
    /// Stored systems, twins aside.
    pub slots: usize,
    /// Stored pieces of each sum over a side.
    pub sum_slots: usize,
}

impl Layout {
    /// The best layout within `budget` bytes, or else the smallest there is.
    ///
    /// Vectors come first, since every entry reads one, and then the size of a batch. What is left
    /// of the budget can keep ratings on the device.
    #[expect(clippy::result_large_err, reason = "both cases are a layout")]
    pub fn new(demand: Demand, limits: &Limits, budget: u64) -> Result<Self, Self> {
        let smaller = usize::from(demand.lens[1] < demand.lens[0]);
        for resident in [[true; 2], [smaller == 0, smaller == 1], [false; 2]] {
            let mut sizes = (0..32).map(|halvings| Self::sized(demand, limits, resident, halvings));
            let fits = |layout: &Self| {
                layout.vector_bytes() <= budget - budget / 4
                    && layout.bytes() <= budget
                    && layout.largest_binding() <= limits.binding
            };
            if let Some(layout) = sizes.find(fits) {
                return Ok(layout);
            }
        }
        let least = [[true; 2], [false; 2]].map(|resident| Self::sized(demand, limits, resident, 32));
        let least = if least[0].bytes() < least[1].bytes() { least[0] } else { least[1] };
        if least.bytes() <= budget && least.largest_binding() <= limits.binding {
            Ok(least)
        } else {
            Err(least)
        }
    }

    fn sized(demand: Demand, limits: &Limits, resident: [bool; 2], halvings: u32) -> Self {
        let piece = demand.piece(limits);
        let binding = limits.binding;
        let row_bytes = abi::vector_bytes(demand.width).max(demand.feature_bytes());
        let per_binding = binding / row_bytes;
        let part_rows = (per_binding as usize / piece).max(1) * piece;
        let places = [0, 1].map(|side| match resident[side] {
            false => Place::Host,
            true if demand.lens[side] as u64 <= per_binding && demand.lens[side] <= part_rows => Place::Whole,
            true => Place::Parts,
        });
        let per_batch = binding.min(AMPLE_VECTOR_BYTES) / row_bytes;
        let longest = demand.lens[0].max(demand.lens[1]) as u64;

        let entries = demand.entries[0].max(demand.entries[1]).next_multiple_of(piece as u64);
        let fit = if places == [Place::Whole; 2] { binding / 8 } else { per_batch };
        let entries = (entries.min(AMPLE_ENTRIES).min(fit) >> halvings) as usize / piece * piece;

        let fit = if places.contains(&Place::Host) || demand.depth() > 0 { per_batch } else { u64::MAX };
        let rows = longest.min(AMPLE_ROWS).min(fit).min(binding / (6 * size_of::<abi::Job>() as u64));

        let fit = binding.min(AMPLE_SLOT_BYTES) / (abi::slot_bytes(demand.width) << u32::from(demand.twins));
        // The pieces of YᵀY borrow the slots before any row does.
        let gram = Sum { kind: abi::GRAM, depth: demand.width, width: demand.width, len: longest as usize };
        let systems = demand.systems.max(gram.pieces() as u64);
        let slots = (systems + u64::from(abi::FREE_SLOT)).min(AMPLE_SLOTS).min(fit);

        let totals = demand.summed_vectors() * abi::line_bytes(demand.width);
        let fit = binding.saturating_sub(totals).min(AMPLE_SUM_BYTES)
            / (demand.summed_vectors().max(1) * abi::vector_bytes(demand.width));
        // Rounding a piece's rows down can make a quarter more of them than were aimed at.
        let pieces = longest.div_ceil(sums::FEWEST_ROWS as u64).min(sums::WORKGROUPS as u64 * 5 / 4);
        Self {
            demand,
            places,
            part_rows,
            piece,
            batch_entries: entries.max(demand.longest_job.next_multiple_of(piece)).max(piece),
            batch_rows: (rows >> halvings).max(1) as usize,
            slots: if demand.systems == 0 {
                0
            } else {
                (slots >> halvings).max(u64::from(abi::FREE_SLOT) + 1) as usize
            },
            sum_slots: (pieces.min(fit) >> halvings).max(1) as usize,
        }
    }

    /// The most jobs in a batch: a row can have a piece, a sum and a solve, and a further piece a sum.
    pub fn batch_jobs(&self) -> usize {
        3 * self.batch_rows + 2 * self.batch_entries / self.piece
    }

    /// Bytes of the buffer of jobs.
    pub fn job_bytes(&self) -> u64 {
        (self.batch_jobs() * size_of::<abi::Job>()) as u64
    }

    /// Bytes of the buffer of results.
    pub fn result_bytes(&self) -> u64 {
        4 * self.batch_jobs() as u64
    }

    /// Bytes of the buffer of stored systems.
    pub fn system_bytes(&self) -> u64 {
        let slots = (self.slots as u64 * abi::slot_bytes(self.demand.width)) << u32::from(self.demand.twins);
        slots.max(abi::vector_bytes(self.demand.width))
    }

    /// Bytes of the buffer that ratings stream through.
    pub fn stream_bytes(&self) -> u64 {
        8 * self.batch_entries as u64
    }

    /// Bytes of the table of a batch's gathered vectors, if any are gathered.
    pub fn table_bytes(&self) -> u64 {
        let gathers = self.places != [Place::Whole; 2];
        u64::from(gathers) * self.batch_entries as u64 * abi::vector_bytes(self.demand.width)
    }

    /// Bytes of the window on a batch's own vectors, if any live on the host.
    pub fn window_bytes(&self) -> u64 {
        let pages = self.places.contains(&Place::Host);
        u64::from(pages) * self.batch_rows as u64 * abi::vector_bytes(self.demand.width)
    }

    /// Bytes of the window on a batch's features, likewise.
    pub fn feature_window_bytes(&self) -> u64 {
        u64::from(self.places.contains(&Place::Host)) * self.batch_rows as u64 * self.demand.feature_bytes()
    }

    /// Bytes of a batch's prior means, or of its vectors in a new basis.
    pub fn mean_bytes(&self) -> u64 {
        u64::from(self.demand.depth() > 0) * self.batch_rows as u64 * abi::vector_bytes(self.demand.width)
    }

    /// Bytes of the matrix that vectors are multiplied by, or of the totals and the pieces of sums over them.
    pub fn operator_bytes(&self) -> u64 {
        let width = self.demand.width;
        self.demand.summed_vectors()
            * (abi::line_bytes(width) + self.sum_slots as u64 * abi::vector_bytes(width))
    }

    /// Bytes of the vectors that live on the device.
    pub fn vector_bytes(&self) -> u64 {
        let resident = [0, 1].into_iter().filter(|&side| self.places[side] != Place::Host);
        resident
            .map(|side| {
                self.demand.lens[side] as u64
                    * (abi::vector_bytes(self.demand.width) + self.demand.feature_bytes())
            })
            .sum()
    }

    fn buffers(&self) -> [u64; 9] {
        let (jobs, results, systems) = (self.job_bytes(), self.result_bytes(), self.system_bytes());
        [
            jobs,
            results,
            systems,
            self.stream_bytes(),
            self.table_bytes(),
            self.window_bytes(),
            self.feature_window_bytes(),
            self.mean_bytes(),
            self.operator_bytes(),
        ]
    }

    /// Bytes of the largest buffer that is not a part of a matrix.
    pub fn largest_binding(&self) -> u64 {
        self.buffers().into_iter().max().unwrap_or(0)
    }

    /// Bytes of everything but the ratings kept on the device.
    pub fn bytes(&self) -> u64 {
        /// Covers the rounding of each buffer's size.
        const SLACK: u64 = 640;
        self.vector_bytes() + self.buffers().iter().sum::<u64>() + SLACK
    }
}
