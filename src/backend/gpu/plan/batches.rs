//! Cuts a side's rows into batches.

use super::Layout;
use std::ops::Range;

/// Consecutive rows and their entries. A row with more entries than a batch holds is cut between
/// pieces, and is the first row of each batch that it is in.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Batch {
    /// The rows, all in one part of their matrix.
    pub rows: Range<usize>,
    /// Places in the side's arrays of indices and values.
    pub entries: Range<usize>,
}

/// The batches for rows with these `offsets`, in order.
pub fn batches(offsets: &[usize], layout: &Layout) -> Vec<Batch> {
    let len = offsets.len() - 1;
    let (mut all, mut row, mut entry) = (Vec::new(), 0, 0);
    while row < len {
        let part_end = (row / layout.part_rows + 1) * layout.part_rows;
        let ends = &offsets[row + 1..=len.min(part_end).min(row + layout.batch_rows)];
        let limit = entry + layout.batch_entries;
        let whole = ends.partition_point(|&end| end <= limit);
        let end = if whole == 0 { limit } else { ends[whole - 1] };
        all.push(Batch { rows: row..row + whole.max(1), entries: entry..end });
        (row, entry) = (row + whole, end);
    }
    all
}
