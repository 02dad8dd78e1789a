//! How a sum of outer products over a side's rows, such as `XᵀX`, is cut up.
//!
//! The rows are cut into pieces, whose sums are stored and then added in order. The pieces depend on
//! nothing but the shape, so memory decides only how many are stored at a time.

use super::super::{abi, shaders::BLOCK};
use std::ops::Range;

/// The workgroups to aim at: eight for each multiprocessor of the largest cards.
pub(super) const WORKGROUPS: usize = 1024;
/// With fewer rows in a piece, storing its sum would cost more than making it.
pub(super) const FEWEST_ROWS: usize = 64;
/// More would add up too much rounding error, and keep one workgroup busy for too long.
const MOST_ROWS: usize = 1024;

/// A sum over `len` rows into a matrix of `depth` vectors.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sum {
    /// What is summed: [`abi::GRAM`] or a code after it.
    pub kind: u32,
    /// Vectors in the matrix.
    pub depth: usize,
    /// Numbers in each.
    pub width: usize,
    /// Rows of the side.
    pub len: usize,
}

/// Pieces that are stored at one time.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Wave {
    /// Those that rows are added to.
    pub pieces: Range<usize>,
    /// Those of them that are then complete. The last may have to wait for the next run of rows.
    pub complete: Range<usize>,
}

impl Sum {
    /// The workgroups that work on a piece. Of a symmetric matrix, they make only one triangle.
    pub fn blocks(&self) -> usize {
        let across = self.width.div_ceil(BLOCK);
        if self.kind == abi::GRAM { across * (across + 1) / 2 } else { across * self.depth.div_ceil(BLOCK) }
    }

    /// Rows in a piece: a multiple of the sixteen that the kernel stages at a time.
    pub fn piece_rows(&self) -> usize {
        (self.len * self.blocks() / WORKGROUPS).clamp(FEWEST_ROWS, MOST_ROWS) / 16 * 16
    }

    /// How many pieces there are.
    pub fn pieces(&self) -> usize {
        self.len.div_ceil(self.piece_rows())
    }

    /// Bytes of one piece's sum.
    pub fn piece_bytes(&self) -> u64 {
        self.depth as u64 * abi::vector_bytes(self.width)
    }

    /// Bytes of the total, whose vectors lie as a stored system's columns do.
    pub fn total_bytes(&self) -> u64 {
        self.depth as u64 * abi::line_bytes(self.width)
    }

    /// The waves that add a run of `rows`, with room for `slots` pieces.
    pub fn waves(&self, rows: Range<usize>, slots: usize) -> impl Iterator<Item = Wave> {
        let end = rows.end.div_ceil(self.piece_rows());
        let complete = if rows.end == self.len { end } else { rows.end / self.piece_rows() };
        (rows.start / self.piece_rows()..end).step_by(slots).map(move |first| {
            let pieces = first..end.min(first + slots);
            Wave { complete: first..complete.min(pieces.end), pieces }
        })
    }
}
