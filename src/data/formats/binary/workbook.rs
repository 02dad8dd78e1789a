//! Excel workbooks (xlsx). One sheet is read: the one asked for, or the only one that fits.

use crate::data::files::Archive;
use crate::data::row::{Number, Row};
use crate::data::table::{Collector, Origin, Request, Role, SAMPLE_ROWS, SampleRow, header_score, role_of};
use crate::error::{Error, ErrorKind, Result, bail, quoted};
use crate::ids::Texts;
use crate::system::limits::{MAX_COLUMNS, check_memory};
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use std::borrow::Cow;
use std::fs::File;
use std::io::BufReader;

/// Excel keeps fifteen digits of a number.
const EXACT: f64 = 1e15;
/// How many rows go into one block.
const BLOCK: usize = 8192;

type Workbook = Xlsx<BufReader<File>>;

/// A sheet's cells that are not empty, row by row.
#[derive(Default)]
struct Sheet {
    texts: Texts,
    /// Each cell's column, and whether it is a number.
    columns: Vec<(u32, bool)>,
    /// Each row's number from 1, and its cells.
    rows: Vec<(u64, std::ops::Range<usize>)>,
    /// The first column in use.
    left: u32,
}

pub fn read(mut archive: Archive, name: &str, collector: &mut Collector<'_>) -> Result<()> {
    // The library unpacks without limit, so the true size is found first.
    check_memory(2 * archive.unpacked_size()?, &format!("reading {name}"))?;
    let mut workbook =
        Xlsx::new(BufReader::new(archive.into_file())).map_err(|cause| damaged(name, &cause))?;
    let Some(title) = choose(&mut workbook, name, collector.request)? else { return Ok(()) };
    let sheet = Sheet::load(&mut workbook, &title, name, usize::MAX)?;
    if sheet.rows.is_empty() {
        return Ok(());
    }
    let format = format!("sheet {}", quoted(&title));
    let origin = Origin { name: name.into(), format, unit: "row", ..Origin::default() };
    let first = collector.begin(origin, &sheet.sample())?.header.map_or(0, |header| header + 1);
    let mut starts = (first..sheet.rows.len()).step_by(BLOCK);
    let before = |row: usize| row.checked_sub(1).map_or(0, |above| sheet.rows[above].0);
    collector.drain(
        before(first),
        || Ok(starts.next()),
        |&start, batch| {
            let mut row = Row::default();
            (start..sheet.rows.len().min(start + BLOCK)).try_for_each(|at| {
                batch.line = sheet.rows[at].0.saturating_sub(before(start));
                sheet.fill(at, batch.schema.width, &mut row);
                let rating =
                    batch.schema.columns.get(Role::Value).map(|column| (sheet.left + column as u32, true));
                row.typed =
                    rating.is_some_and(|rating| sheet.columns[sheet.rows[at].1.clone()].contains(&rating));
                batch.push(&row)
            })
        },
    )
}

fn damaged(name: &str, cause: &dyn std::fmt::Display) -> Error {
    Error::new(
        ErrorKind::Data,
        format!("{name} is a damaged workbook ({}); save it again", quoted(&cause.to_string())),
    )
}

/// The sheet to read, if any has cells.
fn choose(workbook: &mut Workbook, name: &str, request: &Request) -> Result<Option<String>> {
    let sheets = workbook.sheets_metadata().to_vec();
    let listed = || sheets.iter().take(12).map(|sheet| quoted(&sheet.name)).collect::<Vec<_>>().join(", ");
    if let Some(wanted) = &request.sheet {
        let named = sheets.iter().find(|sheet| sheet.name.to_lowercase() == wanted.to_lowercase());
        let numbered = || sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
        let Some(sheet) = named.or_else(numbered) else {
            bail!(Data, "{name} has no sheet {}; give `sheet` one of {}", quoted(wanted), listed());
        };
        return Ok(Some(sheet.name.clone()));
    }
    let (mut filled, mut fitting) = (Vec::new(), Vec::new());
    for sheet in sheets.iter().filter(|s| s.typ == SheetType::WorkSheet && s.visible == SheetVisible::Visible)
    {
        let sample = Sheet::load(workbook, &sheet.name, name, 20)?.sample();
        let names_all = |row: &SampleRow| {
            let has = |role| row.cells.iter().any(|cell| role_of(cell).is_some_and(|found| found.0 == role));
            header_score(row, request) >= 100 || request.kind.required().iter().all(|&role| has(role))
        };
        filled.extend((!sample.is_empty()).then(|| sheet.name.clone()));
        fitting.extend(sample.iter().any(names_all).then(|| sheet.name.clone()));
    }
    match (filled.len(), fitting.len()) {
        (0 | 1, _) => Ok(filled.pop()),
        (_, 1) => Ok(fitting.pop()),
        _ => bail!(Data, "{name} has several sheets that may be meant; give `sheet` one of {}", listed()),
    }
}

impl Sheet {
    fn load(workbook: &mut Workbook, title: &str, name: &str, most_rows: usize) -> Result<Self> {
        let mut cells = workbook.worksheet_cells_reader(title).map_err(|cause| damaged(name, &cause))?;
        let (mut sheet, mut checked) = (Self { left: u32::MAX, ..Self::default() }, 1 << 20);
        while let Some(cell) = cells.next_cell().map_err(|cause| damaged(name, &cause))? {
            let ((row, column), text) = (cell.get_position(), text(cell.get_value()));
            if text.trim().is_empty() {
                continue;
            }
            if column as usize >= MAX_COLUMNS {
                return Err(damaged(name, &"a cell is past the last column"));
            }
            let (number, at) = (u64::from(row) + 1, sheet.columns.len());
            let is_full = sheet.rows.len() == most_rows;
            match sheet.rows.last_mut() {
                Some((last, cells)) if *last == number => cells.end += 1,
                _ if is_full => break,
                _ => sheet.rows.push((number, at..at + 1)),
            }
            // One shared string can stand in any number of cells.
            let bytes = sheet.texts.parts().0.len() + text.len() + 32 * at;
            if bytes > checked {
                checked = bytes / 2 * 3;
                check_memory(2 * bytes as u64, &format!("reading {name}"))?;
            }
            sheet.texts.push(text.trim());
            sheet.columns.push((column, matches!(cell.get_value(), DataRef::Float(_))));
            sheet.left = sheet.left.min(column);
        }
        Ok(sheet)
    }

    /// Puts a row into `row`, with at least `width` cells.
    fn fill<'a>(&'a self, at: usize, width: usize, row: &mut Row<'a>) {
        row.cells.clear();
        row.cells.resize(width, Cow::default());
        for cell in self.rows[at].1.clone() {
            let column = (self.columns[cell].0 - self.left) as usize;
            row.cells.resize(row.cells.len().max(column + 1), Cow::default());
            row.cells[column] = self.texts.get(cell).as_bytes().into();
        }
    }

    fn sample(&self) -> Vec<SampleRow> {
        let (mut row, mut cells) = (Row::default(), 0);
        let sampled = |at: usize| {
            self.fill(at, 0, &mut row);
            let within = cells < 1 << 17;
            cells += row.cells.len();
            within.then(|| SampleRow::new(&row, self.rows[at].0, at + 1))
        };
        (0..self.rows.len().min(SAMPLE_ROWS)).map_while(sampled).collect()
    }
}

fn text<'a>(value: &'a DataRef<'_>) -> Cow<'a, str> {
    match value {
        DataRef::Empty => "".into(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.into(),
        DataRef::Int(number) => number.to_string().into(),
        DataRef::Float(number) => Number::Real { value: *number, exact: EXACT }.text().into(),
        DataRef::Bool(truth) => truth.to_string().into(),
        DataRef::Error(_) => "#N/A".into(),
        DataRef::DateTime(time) if time.is_duration() || !(0.0..3e6).contains(&time.as_f64()) => {
            Number::Real { value: time.as_f64(), exact: EXACT }.text().into()
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}").into()
        }
    }
}
