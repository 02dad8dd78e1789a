//! The CSV files of an exported folder: a fixed header, and text guarded against spreadsheets.

use crate::data::unescape_cell;
use crate::error::{Error, ErrorKind, Result, bail, quoted};
use crate::{Model, Side};
use std::{borrow::Cow, fs::File, path::Path};

/// Writes a file about `model`. Ids and titles must have been through `escape_cell`.
pub fn write<'a, Row: IntoIterator<Item = Cow<'a, str>>>(
    model: &Model,
    path: &Path,
    header: impl IntoIterator<Item = impl AsRef<[u8]>>,
    rows: impl Iterator<Item = Row>,
) -> Result<()> {
    model.write_file(path, |out| {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(header)?;
        for row in rows {
            row.into_iter().try_for_each(|cell| csv.write_field(cell.as_bytes()))?;
            csv.write_record(None::<&[u8]>)?;
        }
        csv.flush()
    })
}

/// A line below the header, with as many cells.
pub struct Line<'a> {
    path: &'a Path,
    header: csv::StringRecord,
    record: csv::StringRecord,
}

impl Line<'_> {
    pub fn cells(&self) -> usize {
        self.record.len()
    }

    pub fn heading(&self, column: usize) -> Option<&str> {
        self.header.get(column)
    }

    pub fn time(&self, column: usize) -> Result<i64> {
        self.record[column]
            .trim()
            .parse()
            .map_err(|_| self.wrong(column, "is not a whole number of milliseconds"))
    }

    pub fn text(&self, column: usize) -> Cow<'_, str> {
        unescape_cell(&self.record[column])
    }

    pub fn number(&self, column: usize) -> Result<f64> {
        let number =
            self.record[column].trim().parse().ok().filter(|&number: &f64| (number as f32).is_finite());
        number.ok_or_else(|| self.wrong(column, "is not a finite number"))
    }

    pub fn count(&self, column: usize) -> Result<u32> {
        self.record[column].trim().parse().map_err(|_| self.wrong(column, "is not a count"))
    }

    /// The model's index of the id in a cell.
    pub fn index(&self, column: usize, model: &Model, side: Side) -> Result<u32> {
        model.find(side, &self.text(column)).ok_or_else(|| self.wrong(column, "has no factors"))
    }

    fn wrong(&self, column: usize, cause: &str) -> Error {
        let line = self.record.position().map_or(0, csv::Position::line);
        let message = format!(
            "{}, line {line}: {} {cause}; correct or remove the line",
            self.path.display(),
            quoted(&self.record[column])
        );
        Error::new(ErrorKind::Model, message)
    }
}

/// Calls `each` for every line of a file whose header starts with `header`.
pub fn read(path: &Path, header: &[&str], mut each: impl FnMut(&Line<'_>) -> Result<()>) -> Result<()> {
    let malformed = |cause: csv::Error| {
        Error::new(ErrorKind::Model, format!("{} is malformed: {cause}; export again", path.display()))
    };
    let mut csv =
        csv::Reader::from_reader(File::open(path).map_err(|cause| Error::io("read", path, &cause))?);
    if !csv.headers().map_err(malformed)?.iter().take(header.len()).eq(header.iter().copied()) {
        bail!(Model, "{}, line 1: the header must start with {}", path.display(), header.join(","));
    }
    let mut line =
        Line { path, header: csv.headers().map_err(malformed)?.clone(), record: csv::StringRecord::new() };
    while csv.read_record(&mut line.record).map_err(malformed)? {
        each(&line)?;
    }
    Ok(())
}
