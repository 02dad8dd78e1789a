//! Reading one person's ratings: a few typed lines, or an export from IMDb, Letterboxd or Goodreads.

use super::read_file;
use crate::data::ReadOptions;
use crate::data::Times;
use crate::data::table::{Kind, Role};
use crate::error::{Result, bail, grouped, quoted};
use crate::ids::Ids;
use crate::monitor::Monitor;
use std::path::Path;

/// One row of a person's ratings. It has an `item`, a `title` or both.
#[derive(Debug, Clone, PartialEq)]
pub struct PersonalRating {
    /// An id or a title, from a column whose name does not say that it holds titles.
    pub item: Option<String>,
    /// The cell in a column of titles. It is a title even if it is all digits.
    pub title: Option<String>,
    /// The year that goes with the title.
    pub year: Option<u16>,
    /// The rating.
    pub value: f32,
}

/// Reads one person's ratings, less those marked as not seen. `known` has the model's items. For an
/// `implicit` model, a bare list of items will do, and each counts 1. If they have times, the oldest is first.
pub fn read_personal(
    path: &Path,
    known: &Ids,
    implicit: bool,
    options: &ReadOptions,
    monitor: &dyn Monitor,
) -> Result<Vec<PersonalRating>> {
    let (table, name) = read_file(path, Kind::Personal, options, monitor)?;
    if table.rows == 0 {
        bail!(
            Data,
            "{name} has no ratings: it is empty, or all is marked as not seen; give lines of item,rating"
        );
    }
    let users = &table.ids[Role::User as usize].0;
    if users.len() > 1 {
        let (count, first, second) = (grouped(users.len()), quoted(users.get(0)), quoted(users.get(1)));
        bail!(
            Data,
            "{name} has ratings by {count} users ({first}, {second}...), not one; keep one's, or take all with `columns=ITEM,RATING`"
        );
    }
    if table.values.is_empty() && !implicit {
        bail!(Data, "{name} lists items but no ratings, which this model needs; give lines of item,rating");
    }
    table.report(monitor);

    let item_column = table.id_column_for(Kind::Personal, known, &name, monitor)?;
    let items = table.ids_in(item_column, Role::Item);
    let has_ids = Some(item_column) != table.title_column();
    // With `columns`, the user has said which column names the items.
    let title_column = table.title_column().filter(|_| !has_ids || options.columns.is_none());
    let titles: Option<Vec<&str>> = title_column.and_then(|at| table.extra_cells(at)).map(Iterator::collect);
    let years = table.years();
    let rating = |row: usize| PersonalRating {
        item: Some(items.get(row)).filter(|item| has_ids && !item.is_empty()).map(String::from),
        title: titles.as_ref().map(|titles| titles[row].to_owned()),
        year: years.as_ref().and_then(|years| years[row]),
        value: table.values.get(row).copied().unwrap_or(1.0),
    };
    let mut rows: Vec<usize> = (0..table.rows).collect();
    if let Times::Known(times) = &table.times {
        rows.sort_by_key(|&row| times[row]);
    }
    Ok(rows.into_iter().map(rating).collect())
}
