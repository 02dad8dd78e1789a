//! The rows of one block, checked and converted on a worker thread.

use super::cells::Cells;
use super::id::{is_missing, is_rounded};
use super::number::{Marks, is_number};
use super::row::{Mark, Row};
use super::time::{Clock, is_time, looks_like_time};
use super::{Kind, Layout, Request, Role};
use crate::data::intern::{FIRST_TEXT, Interner, own_code};
use crate::data::text::decode_cell;
use crate::error::{Error, ErrorKind, quoted};
use crate::limits::MAX_ID;
use std::borrow::Cow;

/// Something wrong at a place in a file.
#[derive(Debug, Clone)]
pub struct Fault {
    pub kind: ErrorKind,
    /// The line, at first counted from the start of the block. 0 is the whole file.
    pub line: u64,
    /// The file and line in words, once the collector knows them.
    pub place: String,
    pub cause: String,
}

impl Fault {
    pub fn new(line: u64, cause: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Data, line, place: String::new(), cause: cause.into() }
    }

    pub fn limit(line: u64, cause: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Limit, ..Self::new(line, cause) }
    }

    pub fn into_error(self) -> Error {
        Error::new(self.kind, format!("{}: {}", self.place, self.cause))
    }
}

/// A set of row numbers, at one bit each.
#[derive(Debug, Default)]
pub struct RowSet(Vec<u64>);

impl RowSet {
    pub fn insert(&mut self, row: usize) {
        self.0.resize(self.0.len().max(row / 64 + 1), 0);
        self.0[row / 64] |= 1 << (row % 64);
    }

    pub fn absorb(&mut self, later: &Self, first_row: usize) {
        later.iter().for_each(|row| self.insert(first_row + row));
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len() * 64).filter(|row| self.0[row / 64] >> (row % 64) & 1 == 1)
    }
}

/// What was met besides good rows.
#[derive(Debug, Default)]
pub struct Tally {
    pub rows: usize,
    pub bad: usize,
    pub first_bad: Option<Fault>,
    pub comments: usize,
    pub repeated_headers: usize,
    pub multiline: usize,
    pub unseen: usize,
    /// Some text was read as Windows-1252.
    pub legacy: bool,
    pub marks: Marks,
    pub clock: Clock,
}

/// One block's rows.
#[derive(Debug)]
pub struct Batch<'a> {
    pub layout: &'a Layout,
    pub(super) request: &'a Request,
    /// The ids of earlier waves of blocks, shared by all workers.
    known: &'a [Interner; 2],
    /// The ids that those lack. Their codes follow on from the known ones, for now.
    pub(super) new: [Interner; 2],
    pub(super) cells: Cells,
    pub(super) tally: Tally,
    /// The line being read, from 1. The format keeps it up; at the end it is the block's count.
    pub line: u64,
}

impl<'a> Batch<'a> {
    pub(super) fn new(
        layout: &'a Layout,
        request: &'a Request,
        known: &'a [Interner; 2],
        cells: Cells,
    ) -> Self {
        let (new, tally) = Default::default();
        Self { layout, request, known, new, cells, tally, line: 0 }
    }

    /// Whether a column for `role` would have been read, had one been found.
    pub fn could_use(&self, role: Role) -> bool {
        let Request { kind, columns, .. } = self.request;
        kind.roles().contains(&role) && columns.is_none() && self.layout.columns.get(role).is_none()
    }

    /// Counts the current row as bad. `cause` is asked for only if it is the first.
    pub fn reject(&mut self, cause: impl FnOnce() -> String) {
        self.tally.bad += 1;
        self.tally.first_bad.get_or_insert_with(|| Fault::new(self.line, cause()));
    }

    /// Takes one row. A bad row is counted; an error ends the reading.
    pub fn push(&mut self, row: &Row<'_>) -> Result<(), Fault> {
        if self.passes_over(row) || !self.has_its_shape(row) {
            return Ok(());
        }
        let (layout, at, line) = (self.layout, self.tally.rows, self.line);
        let mut ids = [None, None];
        for role in [Role::User, Role::Item] {
            let Some(column) = layout.columns.get(role) else { continue };
            let Some(id) = self.id(row, column, role)? else { return Ok(()) };
            ids[role as usize] = Some(id);
        }
        if let Some(column) = layout.columns.get(Role::Value) {
            let Some(value) = self.value(row, column) else { return Ok(()) };
            self.cells.values.push(value);
        }
        if let Some(column) = layout.columns.get(Role::Time) {
            self.cells.times.push(self.tally.clock.read(
                row.cell(column),
                &self.request.time_format,
                at,
                line,
            ));
        }
        if let Some(column) = layout.columns.get(Role::Title) {
            let title = self.text(row.cell(column))?;
            self.cells.titles.push(title.trim());
        }
        for (side, id) in ids.into_iter().enumerate() {
            let code = match id {
                None => continue,
                Some(Id::Code(code)) => code,
                Some(Id::New(id)) => {
                    let code =
                        self.new[side].add(&id).map_err(|error| Fault::limit(line, error.to_string()))?;
                    code - FIRST_TEXT + self.known[side].next_code()
                }
            };
            self.cells.ids[side].push(code);
        }
        self.tally.rows += 1;
        self.tally.multiline += usize::from(row.breaks > 0);
        Ok(())
    }

    /// Whether this is a blank row, a comment, or the header over again.
    fn passes_over(&mut self, row: &Row<'_>) -> bool {
        let layout = self.layout;
        if row.is_blank() {
            return true;
        }
        let could_be_data = row.cells.len() == layout.width && !layout.numeric[2];
        let is_comment = match row.mark() {
            Mark::None => false,
            Mark::Tight => !could_be_data,
            Mark::Loose => !could_be_data || layout.columns.role_at(0).is_some(),
            Mark::Rule => true,
        };
        let same = |(column, name): (usize, &String)| row.cell(column).eq_ignore_ascii_case(name.as_bytes());
        let is_header = layout.origin.names.is_none()
            && layout.names.as_ref().is_some_and(|names| names.iter().enumerate().all(same))
            && !row.cell(0).first().is_some_and(u8::is_ascii_digit);
        self.tally.comments += usize::from(is_comment);
        self.tally.repeated_headers += usize::from(is_header);
        is_comment || is_header
    }

    /// Rejects a row whose cells may have slid sideways, by a stray delimiter or a lost one.
    fn has_its_shape(&mut self, row: &Row<'_>) -> bool {
        let Layout { width, columns, origin, .. } = self.layout;
        let found = row.cells.len();
        if found == *width || origin.delimiter.is_none() {
            return true;
        }
        let text = |column| String::from_utf8_lossy(row.cell(column));
        let fits = if found < *width {
            let lacks = |role| columns.get(role).is_some_and(|column| column >= found);
            let time_moved =
                lacks(Role::Time) && columns.get(Role::Value).is_some_and(|at| looks_like_time(&text(at)));
            !time_moved && ![Role::User, Role::Item, Role::Value, Role::Title].into_iter().any(lacks)
        } else {
            // A remark to the right of a row is harmless if the last column is still what it should be.
            let extra = text(*width);
            match columns.role_at(width - 1) {
                _ if extra.is_empty() => true,
                Some(Role::Value) => !is_number(&extra) || looks_like_time(&extra),
                Some(Role::Time) => looks_like_time(&text(width - 1)) && !is_time(&extra),
                _ => false,
            }
        };
        if !fits {
            let hint = if found > *width { " (a field with the delimiter in it needs quotes)" } else { "" };
            let s = if found == 1 { "" } else { "s" };
            self.reject(|| {
                format!(
                    "there {} {found} field{s} where {width} are expected{hint}",
                    if found == 1 { "is" } else { "are" }
                )
            });
        }
        fits
    }

    /// An id, or `None` after rejecting the row.
    #[inline]
    fn id<'r>(&mut self, row: &'r Row<'_>, column: usize, role: Role) -> Result<Option<Id<'r>>, Fault> {
        let (cell, noun) = (row.cell(column), role.noun());
        if let Some(code) = own_code(cell) {
            return Ok(Some(Id::Code(code)));
        }
        let (id, origin) = (self.text(cell)?, &self.layout.origin);
        let swallowed_rows = || {
            row.breaks > 0
                && id.contains(['\n', '\r'])
                && origin.delimiter.as_ref().is_some_and(|d| d.occurs_in(&id))
        };
        if is_missing(cell, self.layout.numeric[role as usize]) {
            self.reject(|| {
                format!(
                    "the {noun} id is missing{}",
                    if id.is_empty() { String::new() } else { format!(" ({})", quoted(&id)) }
                )
            });
        } else if row.unclosed == Some(column) || swallowed_rows() {
            self.reject(|| {
                format!("the {noun} id {} has a quote that is not closed on its line", quoted(&id))
            });
        } else if id.len() > MAX_ID {
            let cause =
                format!("the {noun} id {} has {} bytes; the limit is {MAX_ID}", quoted(&id), id.len());
            return Err(Fault::limit(self.line, cause));
        } else if is_rounded(cell) {
            self.reject(|| {
                format!("the {noun} id {} has lost digits to rounding (export ids as text)", quoted(&id))
            });
        } else if origin.decoded && id.contains(char::REPLACEMENT_CHARACTER) {
            self.reject(|| {
                format!("the {noun} id {} is not valid in this encoding (see `encoding`)", quoted(&id))
            });
        } else {
            return Ok(Some(self.known[role as usize].find(&id).map_or(Id::New(id), Id::Code)));
        }
        Ok(None)
    }

    /// A rating, or `None` after counting the row as bad or as not seen.
    fn value(&mut self, row: &Row<'_>, column: usize) -> Option<f32> {
        let cell = row.cell(column);
        let text = str::from_utf8(cell)
            .map_or_else(|_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(cell).0, Cow::from);
        let decimal = if row.typed || self.layout.origin.typed { Some(b'.') } else { self.request.decimal };
        let value = self.tally.marks.read(&text, decimal, self.tally.rows, self.line);
        if self.request.kind == Kind::Personal
            && (cell == b"?" || (self.layout.zero_is_unseen && value == Some(0.0)))
        {
            self.tally.unseen += 1;
            return None;
        }
        if value.is_none() {
            self.reject(|| match text.trim() {
                "" => "the rating is missing".into(),
                text => format!("the rating {} is not a finite number", quoted(text)),
            });
        }
        value
    }

    #[inline]
    fn text<'r>(&mut self, cell: &'r [u8]) -> Result<Cow<'r, str>, Fault> {
        if let Ok(text) = str::from_utf8(cell) {
            return Ok(text.into());
        }
        if self.layout.origin.decoded {
            return Ok(String::from_utf8_lossy(cell));
        }
        self.tally.legacy = true;
        decode_cell(cell).map(Cow::from).ok_or_else(|| {
            let (text, flag) = (quoted(&String::from_utf8_lossy(cell)), self.request.kind.flag("encoding"));
            let remedy =
                format!("name the encoding with {flag}, such as cp1251, gbk, shift_jis, euc-kr or cp1252");
            Fault::new(
                self.line,
                format!("{text} is not UTF-8 and does not look like Windows-1252; {remedy}"),
            )
        })
    }
}

/// An id whose row may yet be rejected, so that a new one is not added too soon.
enum Id<'a> {
    Code(u32),
    New(Cow<'a, str>),
}
