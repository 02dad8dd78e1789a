//! How device memory is divided for ranking.

use super::super::{Limits, abi};

/// Bytes of scores at a time when memory is no object.
const AMPLE_SCORE_BYTES: u64 = 128 << 20;
const AMPLE_QUERIES: u64 = 8192;

/// The capacities of the buffers. Each batch of queries meets each part of the candidates.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RankLayout {
    /// Numbers in a vector.
    pub width: usize,
    /// All candidates.
    pub candidates: usize,
    /// Whether they stay on the device. If not, each part is sent when it is needed.
    pub resident: bool,
    /// The most candidates in a part.
    pub part_rows: usize,
    /// The most queries in a batch.
    pub queries: usize,
    /// How many of each part's best are returned.
    pub keep: usize,
}

impl RankLayout {
    /// The best layout within `budget` bytes for the top `k` of `queries`, or else the smallest.
    pub fn new(
        (candidates, width): (usize, usize),
        queries: usize,
        k: usize,
        limits: &Limits,
        budget: u64,
    ) -> Result<Self, Self> {
        let vector = abi::vector_bytes(width);
        let resident = candidates as u64 * vector <= budget / 2;
        // The parts do not depend on the queries, so that they are uploaded once.
        let fit = (limits.binding.min(budget / 4) / vector).min(limits.binding.min(budget / 8) / 16);
        let part_rows = candidates.min(limits.candidates).min(fit as usize).max(1);
        let mut layout = Self { width, candidates, resident, part_rows, queries: 1, keep: k.min(part_rows) };
        let most = (AMPLE_SCORE_BYTES / layout.score_bytes()).min(AMPLE_QUERIES) as usize;
        layout.queries = queries.next_power_of_two().min(most).max(1);
        while layout.bytes() > budget || layout.largest_binding() > limits.binding {
            if layout.queries == 1 {
                return Err(layout);
            }
            layout.queries /= 2;
        }
        Ok(layout)
    }

    /// Bytes of one part of the candidates.
    pub fn part_bytes(&self) -> u64 {
        self.part_rows as u64 * abi::vector_bytes(self.width)
    }

    /// Bytes of the buffer of queries.
    pub fn query_bytes(&self) -> u64 {
        self.queries as u64 * abi::vector_bytes(self.width)
    }

    /// Bytes of the buffer of scores.
    pub fn score_bytes(&self) -> u64 {
        4 * self.queries as u64 * self.part_rows.next_multiple_of(64) as u64
    }

    /// Bytes of the buffer for lists of skipped candidates and of targets.
    pub fn list_bytes(&self) -> u64 {
        self.score_bytes() / 4
    }

    /// Bytes of the buffer of results.
    pub fn result_bytes(&self) -> u64 {
        self.list_bytes().max(8 * self.queries as u64 * self.keep as u64)
    }

    /// Bytes of the largest buffer.
    pub fn largest_binding(&self) -> u64 {
        self.part_bytes().max(self.query_bytes()).max(self.score_bytes()).max(self.result_bytes())
    }

    /// Bytes of everything, with the rounding of each buffer's size.
    pub fn bytes(&self) -> u64 {
        let parts = if self.resident { self.candidates.div_ceil(self.part_rows) as u64 } else { 1 };
        let rows = if self.resident { self.candidates } else { self.part_rows };
        let candidates = rows as u64 * abi::vector_bytes(self.width) + 32 * (parts + 4);
        candidates + self.query_bytes() + self.score_bytes() + self.list_bytes() + self.result_bytes()
    }
}
