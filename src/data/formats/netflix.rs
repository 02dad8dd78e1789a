//! The Netflix Prize layout: a line `17:` names the item of the `user,rating,date` lines below it.

use super::in_file;
use crate::data::table::{Batch, Collector, Origin, SampleRow, is_number};
use crate::data::text::{Blocks, Delimiter, lines};
use crate::data::{fault::Fault, row::Row};
use crate::error::Result;

pub fn matches(head: &[u8]) -> bool {
    lines(head.trim_ascii_start()).next().and_then(heading).is_some()
}

/// The item that `line` names, if it is a heading.
fn heading(line: &[u8]) -> Option<&[u8]> {
    line.trim_ascii().strip_suffix(b":").filter(|id| !id.is_empty() && id.iter().all(u8::is_ascii_digit))
}

fn split<'a>(line: &'a [u8], item: &'a [u8], row: &mut Row<'a>) {
    row.cells.clear();
    row.cells.extend(line.splitn(8, |&byte| byte == b',').map(|cell| cell.trim_ascii().into()));
    if !row.is_blank() {
        row.cells.insert(1, item.into());
    }
}

pub fn read(mut blocks: Blocks<'_>, mut origin: Origin, collector: &mut Collector<'_>) -> Result<()> {
    let head = blocks.peek().map_err(|fault| in_file(fault, &origin))?;
    let is_row = |line: &&[u8]| heading(line).is_none() && line.first().is_some_and(u8::is_ascii_digit);
    let Some(first) = lines(head).find(is_row) else { return Ok(()) };
    let mut row = Row::default();
    split(first, b"1", &mut row);
    let first = SampleRow::new(&row, 1, 0);
    // The probe set has only users, and the qualifying set users and dates.
    let names: &[&str] = match first.cells.len() {
        2 => &["user", "item"],
        3 if is_number(first.cell(2)) => &["user", "item", "rating"],
        3 => &["user", "item", "date"],
        _ => &["user", "item", "rating", "date"],
    };
    origin.format += "Netflix Prize layout";
    origin.names = Some(names.iter().map(|&name| name.into()).collect());
    origin.delimiter = Some(Delimiter::text(","));
    collector.begin(origin, &[first])?;

    // Each block carries the item in force at its start.
    let mut item = Vec::new();
    let next = || {
        let Some(block) = blocks.next(None)? else { return Ok(None) };
        let last = block.rsplit(|byte| matches!(byte, b'\n' | b'\r')).find_map(heading).map(<[u8]>::to_vec);
        let carried = item.clone();
        item = last.unwrap_or_else(|| carried.clone());
        Ok(Some((carried, block)))
    };
    collector.drain(0, next, |(item, block), batch| scan(item, block, batch))
}

fn scan<'a>(mut item: &'a [u8], block: &'a [u8], batch: &mut Batch<'_>) -> Result<(), Fault> {
    let mut row = Row::default();
    for line in lines(block) {
        batch.line += 1;
        if let Some(id) = heading(line) {
            item = id;
        } else {
            split(line, item, &mut row);
            batch.push(&row)?;
        }
    }
    Ok(())
}
