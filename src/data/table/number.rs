//! Numbers with either decimal mark.
//!
//! Most numbers show their mark by themselves. `1,234` and `1.234` do not: they are read as
//! fractions and remembered, and the rest of the file decides at the end.

use super::row_set::RowSet;
use crate::data::fault::Fault;

/// What a number shows about the file's decimal mark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Evidence {
    None,
    Decimal(u8),
    /// This mark is followed by three digits, and may be either.
    Open(u8),
}

/// What the numbers read so far have shown. Arrays are by mark: point, then comma.
#[derive(Debug, Default)]
pub struct Marks {
    pub decimal: [bool; 2],
    /// There are whole numbers of three digits, beside which `1.234` may well be a count.
    pub hundreds: bool,
    open: [RowSet; 2],
    example: [Option<Fault>; 2],
}

impl Marks {
    /// Reads the finite number in `cell`, which belongs to `row` and stands on `line`.
    pub fn read(&mut self, cell: &str, given: Option<u8>, row: usize, line: u64) -> Option<f32> {
        let (value, evidence) = parse(cell, given)?;
        match evidence {
            Evidence::None => self.hundreds |= value >= 100.0,
            Evidence::Decimal(mark) => self.decimal[usize::from(mark == b',')] = true,
            Evidence::Open(mark) => {
                self.open[usize::from(mark == b',')].insert(row);
                self.example[usize::from(mark == b',')].get_or_insert_with(|| Fault::new(line, cell));
            }
        }
        Some(value)
    }

    /// Adds a later batch, whose first row is `first_row`.
    pub fn absorb(&mut self, later: Self, first_row: usize, place: &impl Fn(Fault) -> Fault) {
        self.hundreds |= later.hundreds;
        for (at, (open, example)) in later.open.iter().zip(later.example).enumerate() {
            self.decimal[at] |= later.decimal[at];
            self.open[at].absorb(open, first_row);
            self.example[at] = self.example[at].take().or(example.map(place));
        }
    }

    /// Corrects the ambiguous numbers, and may give a remark for the note. The error is one that stays ambiguous.
    /// `delimiter` is the first byte of the file's, if it has one.
    pub fn settle(&self, values: &mut [f32], delimiter: Option<u8>) -> Result<Option<&'static str>, Fault> {
        let mut remark = self.decimal[1].then_some("decimal commas");
        for (at, example) in self.example.iter().enumerate() {
            let Some(example) = example else { continue };
            let point_is_usual = match delimiter {
                None | Some(b',') => true,
                Some(b';') => false,
                Some(_) => !self.hundreds,
            };
            match (self.decimal[at], self.decimal[1 - at]) {
                (true, false) => {}
                (false, false) if at == 0 && point_is_usual => {}
                (false, true) => {
                    // Exact, since an ambiguous number has at most six digits.
                    self.open[at].iter().for_each(|row| values[row] = (values[row] * 1000.0).round());
                    remark = Some(["decimal commas and thousands points", "thousands commas"][at]);
                }
                _ => return Err(example.clone()),
            }
        }
        Ok(remark)
    }
}

/// Whether `cell` is a finite number with either mark.
pub fn is_number(cell: &str) -> bool {
    parse(cell, None).is_some()
}

/// The finite number that `cell` is, with either mark.
pub fn number_in(cell: &str) -> Option<f32> {
    parse(cell, None).map(|found| found.0)
}

fn parse(cell: &str, given: Option<u8>) -> Option<(f32, Evidence)> {
    let cell = cell.trim();
    let (negative, body) = match cell.strip_prefix(['-', '−']) {
        Some(body) => (true, body),
        None => (false, cell.strip_prefix('+').unwrap_or(cell)),
    };
    let (value, evidence) = if body.eq_ignore_ascii_case("true") || body.eq_ignore_ascii_case("false") {
        (f32::from(body.len() == 4), Evidence::None)
    } else if body.starts_with(|c: char| c.is_ascii_digit() || c == '.' || c == ',') && !body.ends_with(',') {
        unsigned(body, given)?
    } else {
        return None;
    };
    value.is_finite().then_some((if negative { -value } else { value }, evidence))
}

fn unsigned(body: &str, given: Option<u8>) -> Option<(f32, Evidence)> {
    let last = body.bytes().rfind(|byte| matches!(byte, b'.' | b','));
    let (mark, evidence) = match (given, last) {
        (Some(mark), _) => (mark, Evidence::None),
        (None, None) => (b'.', Evidence::None),
        (None, Some(last)) if !is_grouped(body, |c| c == char::from(last)) => (last, Evidence::Decimal(last)),
        (None, Some(last)) if body.len() <= 7 => (last, Evidence::Open(last)),
        (None, Some(last)) => (other(last), Evidence::Decimal(other(last))),
    };
    if let (b'.', Ok(value)) = (mark, fast_float2::parse(body)) {
        return Some((value, evidence));
    }
    let (whole, fraction) = body.split_once(char::from(mark)).unwrap_or((body, ""));
    let groups = |c| c == char::from(other(mark)) || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\'' | '’');
    let plain = match whole.contains(groups) {
        true if is_grouped(whole, groups) => format!("{}.{fraction}", whole.replace(groups, "")),
        true => return None,
        false => body.replacen(char::from(mark), ".", 1),
    };
    Some((fast_float2::parse(plain).ok()?, evidence))
}

fn other(mark: u8) -> u8 {
    if mark == b'.' { b',' } else { b'.' }
}

/// Whether `text` is one to three digits and then groups of three.
fn is_grouped(text: &str, separator: impl Fn(char) -> bool) -> bool {
    let mut groups = text.split(separator);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    groups
        .next()
        .is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0') && digits(first))
        && groups.all(|group| group.len() == 3 && digits(group))
}
