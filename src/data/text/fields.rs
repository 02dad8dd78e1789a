//! Splitting a record into fields.
//!
//! The `csv` crate has neither `::` nor runs of blanks, and takes the quote in
//! `"Weird Al" Yankovic` for quoting. Here a field is quoted only if it ends as one.

use crate::data::row::Row;
use crate::error::{Result, bail, quoted};
use crate::system::limits::MAX_COLUMNS;
use std::borrow::Cow;

/// What separates fields.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Delimiter {
    Text(String),
    /// Any run of spaces and tabs.
    Blanks,
    /// Nothing: a line is one field.
    None,
}

impl Delimiter {
    pub fn text(text: &str) -> Self {
        Self::Text(text.into())
    }

    /// The user's `delimiter`.
    pub fn parse(text: &str) -> Result<Self> {
        Ok(match text.to_ascii_lowercase().as_str() {
            "tab" | "\\t" => Self::text("\t"),
            "comma" => Self::text(","),
            "semicolon" => Self::text(";"),
            "pipe" => Self::text("|"),
            " " | "space" | "spaces" | "whitespace" | "\\s+" => Self::Blanks,
            "none" => Self::None,
            _ if text.is_empty() || text.len() > 16 || text.contains(['"', '\n', '\r']) => bail!(
                Settings,
                "`delimiter` cannot be {}; give a few characters, or tab, space or none",
                quoted(text)
            ),
            _ => Self::text(text),
        })
    }

    /// The delimiter as it is usually written.
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Text(text) => text.as_bytes(),
            Self::Blanks => b" ",
            Self::None => b"\n",
        }
    }

    pub fn first_byte(&self) -> u8 {
        self.bytes()[0]
    }

    pub fn occurs_in(&self, text: &str) -> bool {
        memchr::memmem::find(text.as_bytes(), self.bytes()).is_some()
    }

    pub fn describe(&self) -> String {
        match (self, self.bytes()) {
            (Self::Blanks, _) => "space-separated".into(),
            (Self::None, _) => "one a line".into(),
            (_, b",") => "comma-separated".into(),
            (_, b"\t") => "tab-separated".into(),
            (_, b";") => "semicolon-separated".into(),
            (Self::Text(text), _) => format!("separated by {}", quoted(text)),
        }
    }
}

/// How a file's records are written.
#[derive(Debug, Clone)]
pub struct Dialect {
    pub delimiter: Delimiter,
    /// A comma before a space and a letter may be part of an unquoted title: `Harbour, The`.
    pub prose: bool,
    /// The field with this index takes the rest of the line.
    pub last: usize,
}

/// The outcome of splitting one record.
#[derive(Debug, Clone, Copy)]
pub struct Split {
    /// Where the next record starts.
    pub next: usize,
    /// A quote was still open at the end of the text, so more text could change the outcome.
    pub open_quote: bool,
}

/// How the text after an opening quote turns out.
enum Quoted {
    /// The closing quote's position, and whether a backslash escapes.
    Closed(usize, bool),
    /// The next quote does not end the field.
    No,
    Open,
}

impl Dialect {
    pub fn new(delimiter: Delimiter) -> Self {
        Self { delimiter, prose: false, last: MAX_COLUMNS }
    }

    /// Splits a record that should have `width` fields, and gives where the next one starts. In prose,
    /// commas stay inside a field only if there would otherwise be too many fields and then are enough,
    /// since a cell may also just start with a blank.
    #[inline]
    pub fn split_to_width<'a>(&self, text: &'a [u8], at: usize, width: usize, row: &mut Row<'a>) -> usize {
        if !self.prose {
            return self.split(text, at, row).next;
        }
        let next = self.split_as(text, at, false, MAX_COLUMNS, row).next;
        if row.cells.len() <= width {
            return next;
        }
        let next = self.split(text, at, row).next;
        if row.cells.len() >= width {
            return next;
        }
        self.split_as(text, at, false, self.last, row).next
    }

    /// Splits the record at `at` into `row`. One with too many fields gets `MAX_COLUMNS + 1`.
    #[inline]
    pub fn split<'a>(&self, text: &'a [u8], at: usize, row: &mut Row<'a>) -> Split {
        self.split_as(text, at, self.prose, self.last, row)
    }

    /// As [`split`](Self::split), with this `prose` and `last` in place of the dialect's.
    fn split_as<'a>(
        &self,
        text: &'a [u8],
        mut at: usize,
        prose: bool,
        last: usize,
        row: &mut Row<'a>,
    ) -> Split {
        row.cells.clear();
        (row.literal, row.unclosed, row.breaks) = (false, None, 0);
        let mut open_quote = false;
        // Files joined end to end keep their byte-order marks.
        at += if text[at..].starts_with("\u{feff}".as_bytes()) { 3 } else { 0 };
        loop {
            at = self.skip_padding(text, at);
            let quote = (text.get(at) == Some(&b'"')).then(|| self.closing_quote(text, at + 1));
            // In a space-separated file the title is the rest of the line, even if it starts with a quoted word.
            let takes_words = row.cells.len() >= last && self.delimiter == Delimiter::Blanks;
            if let Some(Quoted::Closed(close, backslashes)) = quote
                && (!takes_words || self.ends_field(&text[self.skip_padding(text, close + 1)..]))
            {
                let inside = &text[at + 1..close];
                row.literal |= row.cells.is_empty();
                row.breaks += super::count_lines(inside);
                row.cells.push(unquote(inside, backslashes));
                at = self.skip_padding(text, close + 1);
            } else {
                let end = self.field_end(text, at, prose, row.cells.len() >= last);
                let mut cell = trim(&text[at..end]);
                if row.cells.len() == last && last < MAX_COLUMNS {
                    while let Some(shorter) = cell.strip_suffix(self.delimiter.bytes()) {
                        cell = shorter;
                    }
                }
                if quote.is_some() && !cell.iter().skip(1).any(|&byte| byte == b'"') {
                    row.unclosed.get_or_insert(row.cells.len());
                }
                open_quote |= matches!(quote, Some(Quoted::Open));
                row.cells.push(cell.into());
                at = if self.delimiter == Delimiter::Blanks { self.skip_padding(text, end) } else { end };
            }
            match (&text[at..], &self.delimiter) {
                ([], _) => return Split { next: at, open_quote },
                ([b'\r', b'\n', ..], _) => return Split { next: at + 2, open_quote },
                ([b'\r' | b'\n', ..], _) => return Split { next: at + 1, open_quote },
                (_, Delimiter::Text(delimiter)) => at += delimiter.len(),
                _ => {}
            }
        }
    }

    #[inline]
    fn skip_padding(&self, text: &[u8], mut at: usize) -> usize {
        while matches!(text.get(at), Some(b' ' | b'\t'))
            && !matches!(&self.delimiter, Delimiter::Text(delimiter) if text[at..].starts_with(delimiter.as_bytes()))
        {
            at += 1;
        }
        at
    }

    /// Where the unquoted field at `at` ends.
    #[inline]
    fn field_end(&self, text: &[u8], mut at: usize, prose: bool, takes_rest: bool) -> usize {
        let first = if takes_rest { b'\n' } else { self.delimiter.first_byte() };
        if first == b' ' && self.delimiter == Delimiter::Blanks {
            return at
                + text[at..].iter().take_while(|byte| !matches!(byte, b' ' | b'\t' | b'\n' | b'\r')).count();
        }
        while let Some(found) = memchr::memchr3(first, b'\n', b'\r', &text[at..]) {
            at += found;
            let in_prose =
                prose && matches!(text[at..], [b',', b' ', b'A'..=b'Z' | b'a'..=b'z' | 0x80.., ..]);
            if (self.delimiter.bytes().len() == 1 && !in_prose) || (!prose && self.ends_field(&text[at..])) {
                return at;
            }
            at += 1;
        }
        text.len()
    }

    fn ends_field(&self, rest: &[u8]) -> bool {
        matches!(rest, [] | [b'\n' | b'\r', ..]) || rest.starts_with(self.delimiter.bytes())
    }

    /// Looks for the end of a quoted field: as RFC 4180 has it, or else as Spark writes it.
    fn closing_quote(&self, text: &[u8], start: usize) -> Quoted {
        let search = |backslashes: bool| {
            let mut at = start;
            let escape = if backslashes { b'\\' } else { b'"' };
            while let Some(found) = text.get(at..).and_then(|rest| memchr::memchr2(b'"', escape, rest)) {
                at += found;
                if text[at] == b'\\' || (!backslashes && text.get(at + 1) == Some(&b'"')) {
                    at += 2;
                    continue;
                }
                let after = self.skip_padding(text, at + 1);
                let ends = self.ends_field(&text[after..])
                    || (self.delimiter == Delimiter::Blanks && after > at + 1);
                return if ends && !self.swallows_rows(&text[start..at]) {
                    Quoted::Closed(at, backslashes)
                } else {
                    Quoted::No
                };
            }
            Quoted::Open
        };
        match search(false) {
            closed @ Quoted::Closed(..) => closed,
            otherwise => match search(true) {
                Quoted::Closed(at, _) if super::count_lines(&text[start..at]) == 0 => {
                    Quoted::Closed(at, true)
                }
                _ => otherwise,
            },
        }
    }

    /// Whether two stray quotes have whole rows between them. Prose has commas, semicolons and
    /// spaces, but seldom a tab or a bar.
    fn swallows_rows(&self, inside: &[u8]) -> bool {
        !matches!(self.delimiter.bytes(), b"," | b";" | b" ")
            && memchr::memchr2(b'\n', b'\r', inside)
                .is_some_and(|at| memchr::memmem::find(&inside[at..], self.delimiter.bytes()).is_some())
    }
}

fn unquote(inside: &[u8], backslashes: bool) -> Cow<'_, [u8]> {
    let escape = if backslashes { b'\\' } else { b'"' };
    if !inside.contains(&escape) {
        return inside.into();
    }
    let (mut cell, mut bytes) = (Vec::new(), inside.iter().copied().peekable());
    while let Some(byte) = bytes.next() {
        cell.push(bytes.next_if(|&next| byte == escape && (next == escape || next == b'"')).unwrap_or(byte));
    }
    cell.into()
}

/// A cell without the padding that exports leave: blanks, no-break spaces, NULs and DOS's end mark.
#[inline]
fn trim(mut cell: &[u8]) -> &[u8] {
    loop {
        cell = match cell {
            [b' ' | b'\t' | 0, rest @ ..] | [rest @ .., b' ' | b'\t' | 0 | 0x1a] => rest,
            [0xc2, 0xa0, rest @ ..] | [rest @ .., 0xc2, 0xa0] => rest,
            _ => return cell,
        }
    }
}
