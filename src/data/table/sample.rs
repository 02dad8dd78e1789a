//! The first rows of a table, from which its schema is decided.

use crate::data::id::is_missing;
use crate::data::row::{Mark, Row};

/// How many rows a format should show.
pub const SAMPLE_ROWS: usize = 200;

/// A row that is not blank.
#[derive(Debug, Clone, Default)]
pub struct SampleRow {
    pub cells: Vec<String>,
    /// The line that it ends on, from 1.
    pub line: u64,
    /// Where the next row starts, in the format's own terms.
    pub end: usize,
    pub(super) mark: Mark,
}

impl SampleRow {
    pub fn new(row: &Row<'_>, line: u64, end: usize) -> Self {
        let cells =
            (0..row.cells.len()).map(|at| String::from_utf8_lossy(&row.text(at)).trim().into()).collect();
        Self { cells, line, end, mark: row.mark() }
    }

    pub fn of(cells: Vec<String>) -> Self {
        Self { cells, ..Self::default() }
    }

    /// A placeholder row, for a format whose cells are all numbers.
    pub fn of_numbers(width: usize) -> Self {
        Self::of(vec!["1".into(); width])
    }

    /// A cell, or nothing past the end of the row.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The number of cells that are not empty.
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

/// Some rows, without those that may be comments.
#[derive(Debug)]
pub struct Sample<'a> {
    pub rows: Vec<&'a SampleRow>,
}

impl<'a> Sample<'a> {
    pub fn new(rows: &'a [SampleRow]) -> Self {
        let count = |mark| rows.iter().filter(|row| row.mark == mark).count();
        // When every row but a header starts like `#1001`, those are ids.
        let marked_ids = count(Mark::None) <= 1 && count(Mark::Tight) > count(Mark::None);
        let is_data = |row: &&SampleRow| row.mark == Mark::None || (marked_ids && row.mark == Mark::Tight);
        Self { rows: rows.iter().filter(is_data).collect() }
    }

    /// The commonest number of cells that is at least `least`; the greater of a tie.
    pub fn width(&self, least: usize) -> Option<usize> {
        let mut widths: Vec<usize> =
            self.rows.iter().map(|row| row.cells.len()).filter(|&w| w >= least).collect();
        widths.sort_unstable();
        widths.chunk_by(|a, b| a == b).max_by_key(|same| same.len()).map(|same| same[0])
    }

    /// A column's cells, less the missing ones.
    pub fn column(&self, column: usize) -> impl Iterator<Item = &'a str> {
        self.rows.iter().map(move |row| row.cell(column)).filter(|cell| !is_missing(cell.as_bytes(), true))
    }

    /// Whether a column has cells, and more than half of them pass `test`.
    pub fn most(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        self.column(column).map(|cell| if test(cell) { 1 } else { -1 }).sum::<i64>() > 0
    }

    /// Whether a column has cells, and all of them pass `test`.
    pub fn all(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        self.column(column).next().is_some() && self.column(column).all(test)
    }

    /// The number of different cells in a column.
    pub fn distinct(&self, column: usize) -> usize {
        self.column(column).collect::<std::collections::HashSet<_>>().len()
    }

    /// Whether no cell of a column comes twice.
    pub fn is_unique(&self, column: usize) -> bool {
        self.distinct(column) == self.rows.len()
    }

    /// Whether a column counts the rows, starting at `first`.
    pub fn counts_from(&self, column: usize, first: usize) -> bool {
        self.rows.iter().zip(first..).all(|(row, number)| row.cell(column).parse() == Ok(number))
    }
}

pub(super) fn is_digits(cell: &str) -> bool {
    !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn has_digit(cell: &str) -> bool {
    cell.bytes().any(|byte| byte.is_ascii_digit())
}
