//! Detecting which column holds what: from the `columns` option, then the header's names, then the cells.

use super::columns::{Columns, by_values};
use super::given_columns::list;
use super::guess;
use super::kind::{Kind, Role};
use super::names::{self, normal, rank, role_of};
use super::number::is_number;
use super::request::Request;
use super::sample::{Sample, is_digits};
use super::time::looks_like_time;
use crate::error::quoted;

/// The columns of a table of `width`. The error says what is in doubt, and suggests a `columns` option.
pub fn detect(
    request: &Request,
    names: Option<&[String]>,
    body: &Sample,
    width: usize,
) -> Result<Columns, String> {
    let kind = request.kind;
    let mut columns = Columns::default();
    let Err(doubt) = fill(&mut columns, request, names, body, width) else { return Ok(columns) };
    let likeliest = names.filter(|_| !matches!(kind, Kind::Features(_))).and_then(|names| {
        Some(format!(
            ": {} reads the likeliest",
            likeliest(columns, kind, names, body)?.setting(kind, Some(names))
        ))
    });
    Err(format!("{doubt}; {}{}", kind.columns_remedy(), likeliest.unwrap_or_default()))
}

/// `columns` with every role filled that can be, whatever the doubts: a choice for the user to paste or correct.
fn likeliest(mut columns: Columns, kind: Kind, names: &[String], body: &Sample) -> Option<Columns> {
    let unused =
        |columns: &Columns| (0..names.len()).filter(|&at| columns.role_at(at).is_none()).collect::<Vec<_>>();
    for &role in kind.roles() {
        let named = unused(&columns).into_iter().rev().filter(|&at| rank(&names[at], role) > 0);
        columns.set(role, columns.get(role).or(named.max_by_key(|&at| rank(&names[at], role))));
    }
    for &role in kind.roles() {
        let mut unknown = unused(&columns);
        unknown.retain(|&at| !names::is_index(&names[at]) && !body.most(at, looks_like_time));
        let (ids, others): (Vec<usize>, Vec<usize>) =
            unknown.iter().partition(|&&at| names::is_id(&names[at]));
        let found = match role {
            _ if kind.required().contains(&role) => ids.first().or(others.first()),
            Role::Value => others.iter().find(|&&at| body.most(at, is_number)),
            _ => None,
        };
        columns.set(role, columns.get(role).or(found.copied()));
    }
    kind.required().iter().all(|&role| columns.get(role).is_some()).then_some(columns)
}

/// Fills `columns`. After an error it holds those that were found before the doubt arose.
fn fill(
    columns: &mut Columns,
    request: &Request,
    names: Option<&[String]>,
    body: &Sample,
    width: usize,
) -> Result<(), String> {
    let kind = request.kind;
    let given = request.columns.as_ref();
    *columns = given.map_or(Ok(Columns::default()), |given| given.resolve(names, width))?;
    let mut open = kind.roles().to_vec();
    open.retain(|&role| given.is_none_or(|given| given.leaves_open(role)));
    if let Some(events) = request.events.as_ref().filter(|_| columns.get(Role::Value).is_none()) {
        columns.set(Role::Value, Some(events.column(columns, names, body, width)?));
        open.retain(|&role| role != Role::Value);
    }
    match names {
        Some(names) => {
            by_known_names(columns, kind, &open, names, body)?;
            by_position(columns, kind, &open, names, body)?;
            let id_role = kind.roles()[0];
            if kind.describes() && given.is_none() && columns.get(id_role).is_none() {
                // Any candidate will do for now: the ids' values decide once the table is read.
                let first =
                    by_values::candidates(id_role, names, body).find(|&at| columns.role_at(at).is_none());
                columns.set(id_role, first);
            }
        }
        None if given.is_none() && request.events.is_some() => guess::around_events(columns, body, width),
        None if given.is_none() => *columns = guess::columns(kind, body, width)?,
        None => {
            for (column, role) in kind.required().iter().enumerate().filter(|(_, role)| open.contains(role)) {
                columns.set(*role, Some(column).filter(|&at| at < width && columns.role_at(at).is_none()));
            }
            if open.contains(&Role::Value) && (0..width).any(|at| columns.role_at(at).is_none()) {
                return Err(
                    "there is no header, so the rating column must be given too (rating=- for none)".into()
                );
            }
        }
    }
    match (kind.required().iter().find(|&&role| columns.get(role).is_none()), names) {
        (Some(role), Some(names)) => {
            Err(format!("no {} column is recognised among {}", role.noun(), list(names)))
        }
        (Some(role), None) => Err(format!("there is no {} column", role.noun())),
        (None, _) => Ok(()),
    }
}

/// Gives each `open` role the column whose name suits it best.
fn by_known_names(
    columns: &mut Columns,
    kind: Kind,
    open: &[Role],
    names: &[String],
    body: &Sample,
) -> Result<(), String> {
    let has_one_id = !matches!(kind, Kind::Ratings | Kind::Pairs);
    // Beside a column of ids, `film` holds the films' names.
    let holds_titles = |column: usize| {
        kind == Kind::Titles
            && column > 0
            && (6..=7).contains(&rank(&names[column], Role::Item))
            && body.most(0, is_digits)
            && body.most(column, |cell| cell.contains(' '))
    };
    for &role in open {
        let score = |column: usize| match rank(&names[column], role) {
            _ if columns.role_at(column).is_some() => 0,
            _ if holds_titles(column) => 3 * u8::from(role == Role::Title),
            0 if kind == Kind::Personal && role == Role::Item && normal(&names[column]) == "name" => 1,
            // In a file of titles, `title` is never the item's id.
            _ if kind == Kind::Titles && role == Role::Item && rank(&names[column], Role::Title) > 0 => 0,
            // `feedback` or `label` above words is not a rating.
            1..6 if role == Role::Value && body.all(column, |cell| !is_number(cell)) => 0,
            _ if has_one_id && role == kind.roles()[0] => names::lone_id_rank(names, column, role),
            rank => rank,
        };
        let scores: Vec<u8> = (0..names.len()).map(score).collect();
        let top = scores.iter().copied().max().unwrap_or(0).max(1);
        let best: Vec<usize> = (0..names.len()).filter(|&column| scores[column] == top).collect();
        let values_decide = kind.describes() && role == kind.roles()[0];
        if let ([first, second, ..], false) = (&best[..], values_decide) {
            let doubt = format!(
                "{} and {} could both be the {}",
                quoted(&names[*first]),
                quoted(&names[*second]),
                role.noun()
            );
            if role != Role::Time {
                return Err(doubt);
            }
            columns.time_doubt = Some(doubt);
        } else {
            columns.set(role, best.first().copied());
        }
    }
    Ok(())
}

/// Fills the roles that no name suits by the usual order of columns, unless the known names contradict it.
fn by_position(
    columns: &mut Columns,
    kind: Kind,
    open: &[Role],
    names: &[String],
    body: &Sample,
) -> Result<(), String> {
    let is_row_number = |at: usize| names::is_index(&names[at]) && (at == 0 || normal(&names[at]) != "id");
    let has_data = |at: usize| !names[at].is_empty() || (at > 0 && body.column(at).next().is_some());
    let mut places: Vec<usize> = (0..names.len()).filter(|&at| !is_row_number(at)).collect();
    if places.len() < kind.required().len() {
        places = (0..names.len()).filter(|&at| has_data(at)).collect();
    }
    let is_spare = |columns: &Columns, at: usize| {
        columns.role_at(at).is_none() && role_of(&names[at]).is_none_or(|(_, rank)| rank < 4)
    };
    let lacking: Vec<Role> =
        kind.required().iter().copied().filter(|&role| columns.get(role).is_none()).collect();
    let first_places = &places[..places.len().min(kind.required().len())];
    let spare: Vec<usize> = first_places.iter().copied().filter(|&at| is_spare(columns, at)).collect();
    let positional = !lacking.is_empty();
    if positional {
        // An unknown `id` before unknown names may be the user, and not a row number.
        let id_in_doubt =
            normal(&names[0]) == "id" && places.first() != Some(&0) && body.distinct(0) < body.rows.len();
        let too_wide = places.len() > kind.roles().len().max(4) && !kind.describes();
        // With other columns to choose from, one of years or prices is no likely title.
        let is_odd_title = |(&role, &at): (&Role, &usize)| {
            role == Role::Title && places.len() > 2 && body.all(at, is_number)
        };
        if spare.len() != lacking.len()
            || lacking.iter().zip(&spare).any(is_odd_title)
            || id_in_doubt
            || too_wide
            || !lacking.iter().all(|role| open.contains(role))
        {
            return Ok(());
        }
        for (&role, at) in lacking.iter().zip(spare) {
            columns.set(role, Some(at));
        }
    }

    let mut rest: Vec<usize> =
        (0..names.len()).filter(|&at| !is_row_number(at) || (at > 0 && names[at].is_empty())).collect();
    rest.retain(|&at| {
        let is_titles_year = kind == Kind::Personal && names::is_year(&names[at]);
        is_spare(columns, at)
            && !names::is_id(&names[at])
            && rank(&names[at], Role::Time) == 0
            && !is_titles_year
    });
    let (times, others): (Vec<usize>, Vec<usize>) =
        rest.into_iter().partition(|&at| body.most(at, looks_like_time));
    if let ([at], true, None) =
        (&times[..], positional && open.contains(&Role::Time), columns.get(Role::Time))
    {
        columns.set(Role::Time, Some(*at));
    }
    if open.contains(&Role::Value) && columns.get(Role::Value).is_none() {
        // A named column that is empty so far may have numbers further down.
        let unseen =
            |at: usize| !names[at].is_empty() && !body.rows.is_empty() && body.column(at).next().is_none();
        let numeric: Vec<usize> =
            others.into_iter().filter(|&at| body.most(at, is_number) || unseen(at)).collect();
        match numeric[..] {
            [] => {}
            [at] if positional && places.get(kind.required().len()) == Some(&at) => {
                columns.set(Role::Value, Some(at))
            }
            [at, ..] => {
                return Err(format!(
                    "column {} ({}) may or may not be the rating",
                    at + 1,
                    quoted(&names[at])
                ));
            }
        }
    }
    Ok(())
}
