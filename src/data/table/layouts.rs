//! Tables with several ratings to a row: recognising one, and finding its columns.

use super::columns::Columns;
use super::kind::Role;
use super::names::{is_event, is_id, is_index, rank, role_of};
use super::number::is_number;
use super::request::Request;
use super::sample::{Sample, SampleRow, is_digits};
use super::time::looks_like_time;
use crate::error::quoted;

/// How a row becomes ratings.
#[derive(Debug, Clone, PartialEq)]
pub enum Shape {
    /// Each row is one rating.
    Rows,
    /// Every cell after the user is an item, or several that `separator` divides.
    Lists { separator: Option<char> },
    /// Each column that has an item holds its ratings. With no user column, users are the rows' numbers.
    Wide { items: Vec<Option<String>> },
}

fn is_small(cell: &str) -> bool {
    cell.parse::<f32>().is_ok_and(|value| value.abs() <= 10.0)
}

/// Whether all cells of a table without a header are on a scale of ratings.
pub fn is_all_ratings(body: &Sample, width: usize) -> bool {
    width >= 3 && (0..width).all(|at| body.column(at).all(is_small))
}

/// Why a table that starts with `rows` seems to have a column for each item, if it does.
pub fn grid_doubt(rows: &[&SampleRow]) -> Option<String> {
    let (first, body) = (rows.first()?, Sample { rows: rows[1..].to_vec() });
    let (width, corner, items) = (first.cells.len(), first.cell(0), first.cells.get(1..)?);
    let numbers = |at| body.column(at).all(|cell| is_number(cell) && !looks_like_time(cell));
    if width < 3 || body.rows.len() < 2 || !(1..width.min(256)).all(numbers) {
        return None;
    }
    let is_named = |name: &String| role_of(name).is_some() || is_id(name) || is_event(name);
    // A dataframe without names numbers its columns from 0.
    let counted =
        width <= 5 && corner.is_empty() && items.iter().zip(0..).all(|(name, n)| name.parse() == Ok(n));
    let names_users = rank(corner, Role::User) > 0 || is_index(corner) || corner.contains(['/', '\\']);
    let headed = match items.iter().all(|name| is_digits(name)) {
        true => !counted && !is_number(corner) && (names_users || (width > 3 && body.all(0, is_digits))),
        false => {
            let small = (1..width.min(256)).all(|at| body.column(at).all(is_small));
            names_users
                && width > 3
                && small
                && items.iter().filter(|name| is_named(name)).count() * 4 < items.len()
        }
    };
    let bare = is_number(corner)
        && is_all_ratings(&Sample { rows: rows.to_vec() }, width)
        && (width > 4 || (width == 4 && rows.len() >= 12));
    let remedy = "pass `layout=wide`, with `missing=0` if 0 stands for no rating, or else `layout=rows`";
    match () {
        _ if headed && body.is_unique(0) => Some(format!(
            "its first row ({}) looks like a grid's header, with a column for each item; {remedy}",
            quoted(&first.cells.join(" "))
        )),
        _ if bare => Some(format!("all its columns hold small numbers, as a grid of ratings does; {remedy}")),
        _ => None,
    }
}

/// Why a table without a header seems to list each user's items, if it does.
pub fn lists_doubt(body: &Sample, guessed: bool) -> Option<String> {
    let rows = body.rows.len();
    let lengths: Vec<usize> = body.rows.iter().map(|row| row.filled()).collect();
    let usual = lengths.iter().map(|length| lengths.iter().filter(|other| *other == length).count()).max()?;
    let cells = || body.rows.iter().flat_map(|row| row.cells.iter().skip(1)).filter(|cell| !cell.is_empty());
    let alike =
        cells().all(|cell| is_digits(cell) && !looks_like_time(cell)) || !cells().any(|cell| is_number(cell));
    let ragged = rows >= 3 && usual * 4 < rows * 3 && lengths.iter().any(|&length| length > 3);
    // Lists of equal length look like ratings, except that columns 2 and 3 then hold the same items.
    let shares_items = || {
        body.column(2).filter(|cell| !is_small(cell) && body.column(1).any(|other| other == *cell)).count()
            >= 2
    };
    let even = (guessed || usual < rows) && lengths.iter().all(|&length| length > 3) && shares_items();
    (alike && body.is_unique(0) && (ragged || even)).then(|| {
        "its rows look like lists, each of a user and then their items; pass `layout=lists`, or else `layout=rows`".into()
    })
}

/// The shape of a table of lists.
pub fn lists(body: &Sample) -> Shape {
    let packed = body.rows.iter().all(|row| row.cells.len() <= 2);
    let occurs = |separator: &char| packed && body.column(1).any(|cell| cell.contains(*separator));
    Shape::Lists { separator: ['|', ',', ';', ' '].into_iter().find(occurs) }
}

/// Whether the first of a grid's `rows` names its items.
pub fn grid_has_header(rows: &[&SampleRow], request: &Request) -> Result<bool, String> {
    let Some(first) = rows.first() else { return Ok(false) };
    let ids: Option<Vec<u64>> = first.cells.iter().skip(1).map(|cell| cell.parse().ok()).collect();
    let ascending = ids.is_some_and(|ids| ids.len() > 1 && ids.is_sorted_by(|a, b| a < b));
    let is_word = |cell: &String| !is_number(cell) && !request.is_missing(cell);
    let shorter = rows.get(1).is_some_and(|next| next.cells.len() == first.cells.len() + 1);
    let names_users = rank(first.cell(0), Role::User) > 0 || is_index(first.cell(0));
    let above_numbers = is_word(&first.cells[0]) && rows.get(1).is_some_and(|next| is_number(next.cell(0)));
    match request.header {
        Some(given) => Ok(given),
        None if first.cell(0).is_empty()
            && !ascending
            && first.cells[1..].iter().all(|cell| is_small(cell) || cell.is_empty()) =>
        {
            ask(first)
        }
        None if shorter || names_users || above_numbers || first.cells[1..].iter().any(is_word) => Ok(true),
        None if ascending => ask(first),
        None => Ok(false),
    }
}

fn ask(row: &SampleRow) -> Result<bool, String> {
    Err(format!("line {} may name the items or hold ratings; pass `header=true` or `header=false`", row.line))
}

/// The user's column and each item's in a grid.
pub fn grid(
    request: &Request,
    names: Option<&[String]>,
    body: &Sample,
    width: usize,
) -> Result<(Columns, Shape), String> {
    let chosen = request.columns.as_ref().filter(|given| !given.leaves_open(Role::User));
    let rated =
        |row: &SampleRow| row.cells[1..].iter().filter(|cell| !request.is_missing(cell)).count() as f64;
    // Jester starts each row with the number of its ratings.
    let counts =
        names.is_none() && width > 3 && body.rows.iter().all(|row| row.cell(0).parse() == Ok(rated(row)));
    let user = match (chosen, names) {
        (Some(given), _) => given.resolve(names, width)?.get(Role::User),
        (None, Some(names)) => {
            let is_users = |name: &String| rank(name, Role::User) >= 7 || name == "__index_level_0__";
            Some(names.iter().position(is_users).unwrap_or(0))
        }
        (None, None) if counts => None,
        (None, None) if body.most(0, |cell| !is_number(cell)) => Some(0),
        (None, None) if body.all(0, is_digits) && body.is_unique(0) && !body.all(0, is_small) => Some(0),
        (None, None) if body.rows.len() > 1 && (body.counts_from(0, 0) || body.counts_from(0, 1)) => {
            return Err(
                "column 1 may hold users or ratings; pass `columns=user=1` or `columns=user=-`".into()
            );
        }
        (None, None) => None,
    };
    let mut numbers = 1..;
    let item = |at: usize| match names {
        _ if Some(at) == user || (at == 0 && counts) => None,
        // Beside the users' own column, an unnamed first one is a dataframe's index.
        Some(names) => {
            Some(names[at].clone()).filter(|name| !(name.is_empty() || (at == 0 && is_index(name))))
        }
        None => numbers.next().map(|number: usize| number.to_string()),
    };
    let items: Vec<Option<String>> = (0..width).map(item).collect();
    if let Some(at) =
        (1..width).find(|&at| items[at].is_none() && Some(at) != user && body.column(at).next().is_some())
    {
        return Err(format!("column {} has ratings but no item's name; name it in the header", at + 1));
    }
    let mut seen = std::collections::HashSet::new();
    if let Some(item) = items.iter().flatten().find(|item| !seen.insert(*item)) {
        return Err(format!("several columns are called {}; give each item one", quoted(item)));
    }
    let first =
        items.iter().position(Option::is_some).ok_or("there is no column for any item; check `delimiter`")?;
    Ok((Columns::of(&[Role::Item, Role::Value], [first; 2]).with(Role::User, user), Shape::Wide { items }))
}
