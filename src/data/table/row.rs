//! One row of cells, not yet decoded.

use super::id::is_missing;
use std::borrow::Cow;

/// A row as a format hands it over. It is reused from row to row.
#[derive(Debug, Default)]
pub struct Row<'a> {
    pub cells: Vec<Cow<'a, [u8]>>,
    /// The first cell is data even if it starts like a comment: it was quoted, or the format
    /// has no comments.
    pub literal: bool,
    /// The rating is a number in the format's own terms, and so has a decimal point if anything.
    pub typed: bool,
    /// A cell that opens a quote and never closes it.
    pub unclosed: Option<usize>,
    /// The line breaks inside its quotes.
    pub breaks: u64,
}

/// How much a row looks like a comment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Mark {
    #[default]
    None,
    /// `#text`, which may as well be an id.
    Tight,
    /// `# text`.
    Loose,
    /// A ruled line or a code fence.
    Rule,
}

/// What follows the comment marker that `cell` starts with.
pub(super) fn after_marker(cell: &[u8]) -> Option<&[u8]> {
    match cell {
        [b'#' | b'%', ..] | [b'/', b'/', ..] => {
            Some(&cell[cell.iter().take_while(|&&b| b == cell[0]).count()..])
        }
        _ => None,
    }
}

impl Row<'_> {
    /// A row of a format that has no comments.
    pub fn literal() -> Self {
        Self { literal: true, ..Self::default() }
    }

    /// A cell, or nothing past the end of the row.
    #[inline]
    pub fn cell(&self, column: usize) -> &[u8] {
        self.cells.get(column).map_or(&[], |cell| cell)
    }

    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(|cell| cell.trim_ascii().is_empty())
    }

    pub(super) fn mark(&self) -> Mark {
        let first = self.cell(0);
        if self.literal || first.first().is_some_and(u8::is_ascii_alphanumeric) {
            return Mark::None;
        }
        let ruled = |cell: &Cow<[u8]>| {
            cell.is_empty() || (cell.len() >= 3 && cell.iter().all(|b| b"-=+:".contains(b)))
        };
        match after_marker(first) {
            Some(_) if is_missing(first, false) => Mark::None,
            Some([] | [b' ' | b'\t', ..]) => Mark::Loose,
            Some(_) => Mark::Tight,
            None if first.starts_with(b"```") || self.cells.iter().all(ruled) => Mark::Rule,
            None => Mark::None,
        }
    }
}
