//! Finding the row that names the columns, if there is one.
//!
//! A header taken for data adds a false rating, and data taken for a header loses a true one.
//! So a row is a header only on evidence: known names, or words above columns of numbers.

use super::names::{SURE, is_handle, role_of};
use super::number::is_number;
use super::sample::{Sample, SampleRow, has_digit, is_digits};
use super::time::is_date;
use super::{Kind, Request, Role};
use crate::data::id::is_missing;
use crate::data::row::{Mark, after_marker};
use crate::error::quoted;

/// How many rows down a header is looked for.
const DEPTH: usize = 50;
/// How many columns are weighed as evidence.
const BREADTH: usize = 256;

/// The header's place in the sample, and its names.
pub type Header = (usize, Vec<String>);

/// How surely a row is a header, by its names alone. From 2 up it is taken for one.
pub fn header_score(row: &SampleRow, request: &Request) -> usize {
    if request.columns.as_ref().is_some_and(|given| given.all_named_in(&row.cells)) {
        return 100;
    }
    let mut by_role = [0; Role::ALL.len()];
    for name in row.cells.iter().take(BREADTH).filter(|name| !name.is_empty() && !has_digit(name)) {
        let plain_id = match request.kind {
            Kind::Ratings | Kind::Pairs => false,
            kind => name.eq_ignore_ascii_case("id") || (kind.describes() && is_handle(name)),
        };
        if let Some((role, rank)) = if plain_id { Some((Role::Item, SURE)) } else { role_of(name) } {
            by_role[role as usize] = by_role[role as usize].max(1 + usize::from(rank >= SURE));
        }
    }
    let roles = by_role.iter().filter(|&&score| score > 0).count();
    if roles < 3 && row.cells.iter().take(BREADTH).any(|cell| is_number(cell)) {
        0
    } else {
        by_role.iter().sum()
    }
}

/// The header, if there is one. It is an error if the first row could be a header or data.
pub fn find(rows: &[SampleRow], request: &Request) -> Result<Option<Header>, String> {
    if request.header == Some(false) {
        return Ok(None);
    }
    if let Some(header) = by_names(rows, request) {
        return Ok(Some(header));
    }
    // Rows of one or two cells may be a title, but only if a header follows them.
    let sample = Sample::new(rows);
    let width = sample.width(2).unwrap_or(1);
    let most_filled = sample.rows.iter().map(|row| row.filled().min(width)).max().unwrap_or(0);
    let is_full = |row: &SampleRow| row.mark == Mark::None && row.filled() >= most_filled.clamp(1, 3);
    let Some(at) = rows.iter().take(DEPTH).position(is_full) else { return Ok(None) };
    let body = Sample::new(&rows[at + 1..]);
    let found = request.header == Some(true)
        || (!has_data_above(rows, at, &body) && by_contrast(&rows[at], &body, request.kind)?);
    Ok(found.then(|| (at, rows[at].cells.clone())))
}

/// The row near the top that has the most known column names, if any has enough.
pub fn by_names(rows: &[SampleRow], request: &Request) -> Option<Header> {
    let mut candidates = Vec::new();
    for (at, row) in rows.iter().take(DEPTH).enumerate() {
        let mut row = row.clone();
        let commented = matches!(row.mark, Mark::Loose | Mark::Tight);
        if commented {
            // NumPy and many people write the header as a comment. A sentence is not one.
            let width = Sample::new(&rows[at + 1..]).width(1);
            let rest = after_marker(row.cells[0].as_bytes()).unwrap_or_default();
            row.cells[0] = String::from_utf8_lossy(rest).trim().into();
            if row.cells[0].is_empty() && Some(row.cells.len() - 1) == width {
                row.cells.remove(0);
            }
            if width.is_some_and(|width| width != row.cells.len()) {
                continue;
            }
        }
        let score = header_score(&row, request);
        // A comment needs more evidence than a plain row, and loses a tie with one.
        if score >= if commented && row.cells.len() > 1 { 3 } else { 2 } {
            candidates.push((std::cmp::Reverse(score), commented, at, row.cells));
        }
    }
    candidates.sort();
    let fits = |at: usize| !has_data_above(rows, at, &Sample::new(&rows[at + 1..]));
    candidates.into_iter().map(|(_, _, at, names)| (at, names)).find(|(at, _)| fits(*at))
}

/// Whether a row above row `at` looks like the `body` below it, and so must not be passed over.
fn has_data_above(rows: &[SampleRow], at: usize, body: &Sample) -> bool {
    if at == 0 {
        return false;
    }
    let header = &rows[at];
    let numeric = numeric_columns(body, header.cells.len());
    let set_apart = rows[at - 1].line + 1 < header.line;
    let is_data = |row: &SampleRow| match numeric.as_slice() {
        _ if row.mark != Mark::None || row.cell(0).ends_with(':') => false,
        _ if body.rows.is_empty() => row.filled() >= header.filled(),
        [] => row.filled() >= header.filled() && !(set_apart && at <= 5),
        columns => {
            columns.iter().filter(|&&column| is_number(row.cell(column))).count() >= columns.len().min(2)
        }
    };
    rows[..at].iter().any(is_data)
}

fn numeric_columns(body: &Sample, width: usize) -> Vec<usize> {
    (0..width.min(BREADTH)).filter(|&column| body.most(column, is_number)).collect()
}

/// Whether a row of unknown names differs from the rows below it as a header would.
fn by_contrast(row: &SampleRow, body: &Sample, kind: Kind) -> Result<bool, String> {
    let ask = || {
        let text = quoted(&row.cells.join(" "));
        Err(format!(
            "line {} ({text}) may be a header or data; pass `header=true` or `header=false`",
            row.line
        ))
    };
    let width = row.cells.len().min(BREADTH);
    let known = row.cells.iter().take(BREADTH).any(|name| role_of(name).is_some());
    let recurs = |column: usize| body.column(column).any(|cell| cell == row.cell(column));
    if width == 1 {
        return Ok(known && body.most(0, has_digit));
    }
    // A dataframe without names numbers its columns, and leaves its index unnamed.
    let indexed = usize::from(row.cell(0).is_empty());
    if !kind.describes() && row.cells[indexed..].iter().zip(0..).all(|(cell, n)| cell.parse() == Ok(n)) {
        let unlike = (0..width).any(|column| body.all(column, |cell| !is_digits(cell) || cell.len() > 8));
        return match body.rows.first() {
            _ if indexed == 1 || (unlike && body.rows.len() >= 3) => Ok(true),
            Some(next) if body.rows.len() >= 20 && !recurs(0) && next.cell(0) != "1" => ask(),
            _ => Ok(false),
        };
    }
    let is_word = |cell: &str| !is_number(cell) && !is_date(cell) && !is_missing(cell.as_bytes(), true);
    let is_infinite = |cell: &str| cell.parse::<f64>().is_ok();
    let named = |column: &usize| !row.cell(*column).is_empty();
    if !(0..width).filter(named).all(|column| is_word(row.cell(column)) && !is_infinite(row.cell(column))) {
        return Ok(false);
    }
    // A name does not come again below itself, unless the whole header does.
    let repeated = body.rows.iter().any(|other| other.cells == row.cells);
    if !repeated && (0..width).any(recurs) {
        return Ok(false);
    }
    let contrasts = |&column: &usize| {
        body.most(column, is_number)
            || (body.rows.len() >= 3 && body.all(column, has_digit) && !has_digit(row.cell(column)))
    };
    Ok(match (0..width).filter(named).filter(contrasts).count() {
        0 => row.cells.iter().take(2).all(|name| name.ends_with("_id") || name.ends_with("Id")),
        // One word among numbers is as likely a bad first row.
        1 if !known && !kind.describes() => return ask(),
        _ => true,
    })
}
