//! Delimited text: CSV and all its relatives.

use super::in_file;
use super::sniff::sniff;
use crate::data::table::{Batch, Collector, Kind, Origin, Role, Sample};
use crate::data::text::{Blocks, Delimiter, Dialect, count_lines, first_line};
use crate::data::{fault::Fault, row::Row};
use crate::error::{Result, grouped};
use crate::system::limits::MAX_COLUMNS;

pub fn read(mut blocks: Blocks<'_>, mut origin: Origin, collector: &mut Collector<'_>) -> Result<()> {
    let (request, mut line) = (collector.request, 0);
    let (hint, length) = first_line(blocks.peek().map_err(|fault| in_file(fault, &origin))?);
    let hinted = excel_hint(hint);
    if hinted.is_some() {
        blocks.skip(length);
        line += 1;
    }
    let (mut dialect, sample) = loop {
        collector.monitor.check()?;
        let head = blocks.peek().map_err(|fault| in_file(fault, &origin))?;
        if head.is_empty() {
            return Ok(());
        }
        let (dialect, mut sample) = sniff(head, request.delimiter.as_ref().or(hinted.as_ref()), request)
            .map_err(|fault| in_file(fault, &origin))?;
        if !Sample::new(&sample).rows.is_empty() {
            sample.iter_mut().for_each(|row| row.line += line);
            break (dialect, sample);
        }
        let length = head.len();
        line += count_lines(head);
        blocks.skip(length);
    };
    if let Some(row) = sample.iter().find(|row| row.cells.len() > MAX_COLUMNS) {
        return Err(in_file(too_wide(row.line), &origin));
    }

    origin.format += &dialect.delimiter.describe();
    origin.delimiter = Some(dialect.delimiter.clone());
    let schema = collector.begin(origin, &sample)?;
    if let Some(header) = schema.header {
        blocks.skip(sample[header].end);
        line = sample[header].line;
    }
    if request.kind == Kind::Titles && schema.columns.get(Role::Title) == Some(schema.width - 1) {
        dialect.last = schema.width - 1;
    }
    collector.drain(line, || blocks.next(Some(&dialect)), |block, batch| scan(block, &dialect, batch))
}

/// Pushes the records of one block.
pub fn scan(text: &[u8], dialect: &Dialect, batch: &mut Batch<'_>) -> Result<(), Fault> {
    let delimiter = dialect.delimiter.bytes();
    let unlike_numbers = delimiter.iter().all(|byte| !byte.is_ascii_digit() && !matches!(byte, b'.' | b'\n'));
    let roles = batch.plain_roles().filter(|_| unlike_numbers);
    let (mut at, mut row) = (0, Row::default());
    while at < text.len() {
        if let Some(roles) = &roles {
            at = batch.push_plain(text, at, delimiter, roles);
            if at == text.len() {
                break;
            }
        }
        at = dialect.split_to_width(text, at, batch.schema.width, &mut row);
        batch.line += 1;
        if row.cells.len() > MAX_COLUMNS {
            return Err(too_wide(batch.line));
        }
        batch.push(&row)?;
        batch.line += row.breaks;
    }
    Ok(())
}

fn too_wide(line: u64) -> Fault {
    Fault::limit(
        line,
        format!("there are more fields than the limit of {}; is this a table?", grouped(MAX_COLUMNS)),
    )
}

/// The delimiter in Excel's first line, `sep=;`, which Excel itself pads when it saves.
fn excel_hint(line: &[u8]) -> Option<Delimiter> {
    let line = str::from_utf8(line).ok()?.trim_matches('"');
    let mut rest = line.get(4..).filter(|_| line[..4].eq_ignore_ascii_case("sep="))?.chars();
    let delimiter = rest.next()?;
    rest.all(|c| c == delimiter || matches!(c, ' ' | '"'))
        .then(|| Delimiter::parse(&delimiter.to_string()).ok())?
}
