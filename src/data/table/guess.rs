//! Which column holds what when there is no header: the usual order, unless the cells contradict it.

use super::columns::Columns;
use super::number::is_number;
use super::sample::{Sample, has_digit, is_digits};
use super::time::{is_date, is_time, looks_like_time};
use super::{Kind, Role};
use crate::data::id::without_zero_fraction;

/// The columns of a table of `width`, or what makes the usual order doubtful.
pub fn columns(kind: Kind, body: &Sample, width: usize) -> Result<Columns, String> {
    // Empty columns on the right are stray separators.
    let is_filled = |column: usize| body.rows.iter().any(|row| !row.cell(column).is_empty());
    let filled = (0..width).rfind(|&column| is_filled(column)).map_or(0, |last| last + 1);
    if width < kind.required().len() {
        return Err(
            "there is only one column; if a delimiter was missed, give it with `delimiter`, or else".into()
        );
    }
    let width = filled.max(kind.required().len());
    let found = match kind {
        Kind::Ratings | Kind::Pairs => ratings(kind, body, width),
        Kind::Personal => personal(body, width),
        Kind::Titles => {
            let title =
                (1..width).find(|&column| body.most(column, |cell| !is_number(cell) && !is_date(cell)));
            match title {
                _ if body.all(0, |cell| cell.contains(' ')) && body.all(1, is_digits) => {
                    Ok(Columns::of(kind.roles(), [1, 0]))
                }
                _ => Ok(Columns::of(kind.roles(), [0, title.unwrap_or(1)])),
            }
        }
        Kind::Features(_) => Ok(Columns::of(kind.roles(), [0])),
        Kind::Ids(_) if width == 1 || (body.most(0, has_digit) && !body.most(1, is_one_token_with_digit)) => {
            Ok(Columns::of(kind.roles(), [0]))
        }
        Kind::Ids(_) => Err(format!("rows have {width} fields where one id a line is expected")),
    };
    found.map_err(|doubt| format!("there is no header, and {doubt}"))
}

/// Fills in the other columns of a log whose events' column is known.
pub fn around_events(columns: &mut Columns, body: &Sample, width: usize) {
    let (times, ids): (Vec<usize>, Vec<usize>) = (0..width)
        .filter(|&at| columns.role_at(at).is_none())
        .partition(|&at| body.most(at, looks_like_time));
    columns.set(Role::User, ids.first().copied());
    columns.set(Role::Item, ids.get(1).copied());
    columns.set(Role::Time, times.first().copied());
}

fn is_one_token_with_digit(cell: &str) -> bool {
    has_digit(cell) && !cell.contains(' ')
}

fn ratings(kind: Kind, body: &Sample, width: usize) -> Result<Columns, String> {
    let rows = body.rows.len();
    let timely = |column| column < width && body.most(column, looks_like_time);
    let is_fraction =
        |cell: &str| is_number(cell) && cell.contains(['.', ',']) && without_zero_fraction(cell).is_none();
    for column in 0..2 {
        let halves = body.all(column, is_number) && body.column(column).any(is_fraction);
        if body.most(column, is_date) || (halves && width > 2) {
            return Err(format!(
                "column {} holds {}, not ids",
                column + 1,
                if halves { "fractions" } else { "dates" }
            ));
        }
    }
    if width >= 4 && timely(0) && !timely(2) && !timely(3) && body.distinct(0) * 2 > rows {
        return Err("column 1 looks like times".into());
    }
    // Long ids can look like times, so an id column is doubted only if no other column holds times.
    if let Some(time) = (0..2).find(|&at| body.all(at, looks_like_time))
        && (kind == Kind::Ratings && rows >= 3 && width >= 3)
        && (0..width).all(|at| at == time || !timely(at))
        && (body.distinct(time) * 2 > rows || time == 0 && body.distinct(2) > 20)
    {
        let rating = Some(3).filter(|&at| at < width && body.most(at, is_number));
        let moved =
            Columns::of(&[Role::User, Role::Item, Role::Time], [1 - time, 2, time]).with(Role::Value, rating);
        let usual = Columns::of(kind.roles(), 0..3);
        return Err(format!(
            "column {} looks like times: pass {} if it is, or {} if it holds ids",
            time + 1,
            moved.setting(kind, None),
            usual.setting(kind, None)
        ));
    }
    let numbered = (rows >= 3 && body.counts_from(0, 0)) || (rows >= 8 && body.counts_from(0, 1));
    let shifted = match width {
        ..=2 => false,
        3 => body.distinct(1) < rows && !timely(2) && (body.distinct(2) > 20 || !body.most(2, is_number)),
        _ => !timely(3) && body.most(3, is_number),
    };
    if numbered && shifted {
        return Err("column 1 counts the rows, so it may be an index and not the user".into());
    }
    // A filtered or shuffled dataframe's index has gaps, and users may also be unique in the first rows. So
    // column 1 is doubted only if column 3 looks like ids, and there is a column 4 or column 1 is sorted.
    let indices: Vec<u64> = body.column(0).filter_map(|cell| cell.parse().ok()).collect();
    let unique = rows >= 30 && indices.len() == rows && body.distinct(0) == rows;
    let third_is_ids = body.distinct(2) > 20 && !timely(2) && !body.column(2).any(is_fraction);
    if unique && shifted && third_is_ids && (width > 3 || indices.is_sorted()) {
        return Err("column 1 never repeats, so it may be an index and not the user".into());
    }
    let mut columns = Columns::of(&[Role::User, Role::Item], [0, 1]);
    if kind == Kind::Pairs || width == 2 {
        return Ok(columns);
    }
    if width > 6 && (2..width.min(12)).all(|column| body.column(column).all(is_number)) {
        return Err(format!(
            "{width} columns of numbers look like a matrix, where one rating a row is expected: \
             pass `layout=wide` for a column for each item, or `layout=lists` for each user's items"
        ));
    }
    let is_small = |cell: &str| cell.parse::<u8>().is_ok_and(|n| n <= 10);
    if rows >= 100 && body.all(1, is_small) && body.all(2, is_digits) && body.distinct(2) > 50 && !timely(2) {
        return Err("column 2 looks more like ratings than column 3 does".into());
    }
    if width >= 4
        && body.all(2, is_digits)
        && body.all(3, |cell| matches!(cell, "0" | "5"))
        && body.distinct(3) == 2
    {
        return Err("column 4 may be the halves of ratings written with a decimal comma".into());
    }
    if timely(2) && !timely(3) && body.all(2, looks_like_time) {
        columns.set(Role::Time, Some(2));
        columns.set(Role::Value, Some(3).filter(|&at| at < width && body.most(at, is_number)));
    } else {
        columns.set(Role::Value, Some(2));
        columns.set(
            Role::Time,
            (3..width.min(8)).find(|&at| timely(at)).or(Some(3).filter(|&at| body.most(at, is_time))),
        );
    }
    Ok(columns)
}

fn personal(body: &Sample, width: usize) -> Result<Columns, String> {
    let roles = Kind::Personal.roles();
    let rated = |column| body.most(column, is_number) && !body.most(column, looks_like_time);
    let unrated = body.rows.iter().all(|row| row.cell(2) == "?");
    let one_user = body.distinct(0) == 1 && (body.rows.len() > 1 || width > 3);
    match width {
        1 | 2 => Ok(Columns::of(roles, 0..width)),
        _ if one_user && (rated(2) || unrated) => Ok(Columns::of(roles, [1, 2, 0])),
        _ if rated(1) && !rated(2) => Ok(Columns::of(roles, [0, 1])),
        _ if body.most(0, has_digit) && !body.most(1, is_one_token_with_digit) && rated(2) => {
            Ok(Columns::of(roles, [0, 2]))
        }
        _ => Err(format!("rows have {width} fields where an item and a rating are expected")),
    }
}
