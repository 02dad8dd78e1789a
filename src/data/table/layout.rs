//! Everything that is decided about a table before its rows are read.

use super::columns::{self, Columns};
use super::id::without_zero_fraction;
use super::names::rank;
use super::sample::{Sample, SampleRow, is_digits};
use super::time::{is_time, looks_like_time};
use super::{Kind, Request, Role, header};
use crate::data::text::Delimiter;
use crate::error::{Result, bail, quoted};

/// What a format knows of its own table.
#[derive(Debug, Clone, Default)]
pub struct Origin {
    /// The file, as messages call it.
    pub name: String,
    /// The format, as the note calls it.
    pub format: String,
    /// The size of the text, if that is known before it is read.
    pub bytes: Option<u64>,
    /// What positions count: "line" or "row".
    pub unit: &'static str,
    /// The columns' names, if the format has its own. Otherwise a header is looked for.
    pub names: Option<Vec<String>>,
    /// What separates cells, if they are not apart by nature.
    pub delimiter: Option<Delimiter>,
    /// The text is known to be UTF-8, with U+FFFD for whatever could not be decoded.
    pub decoded: bool,
    /// Numbers are written by the format itself, with a point.
    pub typed: bool,
}

/// How to read one file's rows.
#[derive(Debug, Clone)]
pub struct Layout {
    pub origin: Origin,
    pub columns: Columns,
    /// The number of cells in a row.
    pub width: usize,
    pub names: Option<Vec<String>>,
    /// The header's place in the sample. The data starts after it.
    pub header: Option<usize>,
    /// Whether the users, the items and the first column are numbers in the sample.
    pub(super) numeric: [bool; 3],
    /// A rating of 0 means "not seen".
    pub(super) zero_is_unseen: bool,
}

impl Layout {
    /// Decides from the first `rows`. A part with no header of its own follows the `previous` part.
    pub fn decide(
        origin: Origin,
        rows: &[SampleRow],
        request: &Request,
        previous: Option<&Self>,
    ) -> Result<Self> {
        let kind = request.kind;
        let header = match &origin.names {
            Some(_) => None,
            None => match header::find(rows, request) {
                Ok(header) => header,
                Err(doubt) => bail!(Data, "{}: {doubt}", origin.name),
            },
        };
        let body = Sample::new(&rows[header.as_ref().map_or(0, |header| header.0 + 1)..]);
        let (header, mut names) =
            header.map_or((None, origin.names.clone()), |(at, names)| (Some(at), Some(names)));
        let least = kind.required().len();
        let mut width = body.width(least).unwrap_or(if body.rows.is_empty() { least } else { 1 });
        if kind == Kind::Titles {
            // Unquoted delimiters in titles only ever add cells.
            let narrowest = body.rows.iter().map(|row| row.cells.len()).filter(|&cells| cells >= least).min();
            let spaced = origin.delimiter == Some(Delimiter::Blanks);
            width = narrowest.map_or(width, |narrowest| if spaced { least } else { narrowest });
        }
        if let Some(names) = &mut names {
            if width == names.len() + 1 && has_row_names(names, &body, &origin) {
                names.insert(0, String::new());
            }
            width = names.len();
        }
        let spark_form =
            kind == Kind::Personal && origin.delimiter == Some(Delimiter::text("::")) && width >= 3;
        let columns = match previous {
            Some(previous) if names.is_none() => {
                (names, width) = (previous.names.clone(), previous.width);
                Ok(previous.columns.clone())
            }
            _ if spark_form && names.is_none() && request.columns.is_none() => {
                Ok(Columns::of(kind.roles(), [1, 2, 0]))
            }
            _ => columns::choose(kind, request.columns.as_ref(), names.as_deref(), &body, width),
        };
        let columns = match columns {
            Ok(columns) => columns,
            Err(doubt) => bail!(Data, "{}: {doubt}; {}", origin.name, kind.columns_remedy()),
        };
        let is_whole = |cell: &str| is_digits(cell) || without_zero_fraction(cell).is_some();
        let numeric = [columns.get(Role::User), columns.get(Role::Item), Some(0)]
            .map(|column| column.is_some_and(|column| body.all(column, is_whole)));
        Ok(Self { origin, columns, width, names, header, numeric, zero_is_unseen: spark_form })
    }

    /// The format, header and columns, in a few words.
    pub fn describe(&self, kind: Kind) -> String {
        let column = |&role: &Role| {
            let at = self.columns.get(role)?;
            Some(match self.names.as_ref().and_then(|names| names.get(at)).filter(|name| !name.is_empty()) {
                Some(name) => format!("{} = {}", role.noun(), quoted(name)),
                None => format!("{} = column {}", role.noun(), at + 1),
            })
        };
        let mut parts: Vec<String> = kind.roles().iter().filter_map(column).collect();
        if kind.roles().contains(&Role::Value) && self.columns.get(Role::Value).is_none() {
            parts.push("no rating (each row counts 1)".into());
        }
        let header = if self.names.is_none() { ", no header" } else { "" };
        format!("{}{header}; {}", self.origin.format, parts.join(", "))
    }
}

/// Whether rows that are one cell wider than the header start with their own numbers, as R
/// and a printed dataframe have it, and do not end in a stray column.
fn has_row_names(names: &[String], body: &Sample, origin: &Origin) -> bool {
    let enough = if origin.delimiter == Some(Delimiter::Blanks) { 2 } else { 8 };
    let ends_in_time = names.last().is_some_and(|name| rank(name, Role::Time) > 0);
    body.rows.len() >= enough
        && (body.counts_from(0, 0) || body.counts_from(0, 1))
        && body.most(names.len(), |cell| is_time(cell) && looks_like_time(cell) == ends_in_time)
}
