//! Which column holds what, from `--columns` and from the header's names.

use super::names::{self, normal, rank, role_of};
use super::number::is_number;
use super::sample::{Sample, is_digits};
use super::time::looks_like_time;
use super::{Kind, Role, guess};
use crate::error::{Result, bail, quoted};

/// The column of each role.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Columns {
    by_role: [Option<usize>; Role::ALL.len()],
    /// Why no time column was chosen, though there is one.
    pub time_doubt: Option<String>,
}

impl Columns {
    /// Each of `roles` in the column at the same place in `columns`.
    pub fn of(roles: &[Role], columns: impl IntoIterator<Item = usize>) -> Self {
        let mut all = Self::default();
        roles.iter().zip(columns).for_each(|(&role, column)| all.set(role, Some(column)));
        all
    }

    #[inline]
    pub fn get(&self, role: Role) -> Option<usize> {
        self.by_role[role as usize]
    }

    pub fn set(&mut self, role: Role, column: Option<usize>) {
        self.by_role[role as usize] = column;
    }

    pub fn role_at(&self, column: usize) -> Option<Role> {
        Role::ALL.into_iter().find(|&role| self.get(role) == Some(column))
    }
}

/// The user's `--columns`.
#[derive(Debug, Clone)]
pub struct Choice {
    /// A name or position for some roles; `-` is none.
    picks: Vec<(Role, String)>,
    /// The roles were labelled, so those left out are still to be detected.
    labelled: bool,
}

impl Choice {
    pub fn parse(text: &str, kind: Kind) -> Result<Self> {
        let parts: Vec<&str> = text.split(',').map(str::trim).collect();
        let labelled = |part: &&str| {
            let (label, column) = part.split_once('=')?;
            Some((role_of(label)?.0, column.trim().to_owned()))
        };
        let picks = parts.iter().map(labelled).collect::<Option<Vec<_>>>();
        let most = if kind == Kind::Pairs { 4 } else { kind.roles().len() };
        if picks.is_none() && !(kind.required().len()..=most).contains(&parts.len()) {
            let (flag, count) = (kind.flag("columns"), parts.len());
            bail!(Settings, "{flag} {} lists {count}; {}", quoted(text), kind.columns_remedy());
        }
        let in_order = || kind.roles().iter().zip(&parts).map(|(&role, &part)| (role, part.into())).collect();
        let mut choice = Self { labelled: picks.is_some(), picks: picks.unwrap_or_else(in_order) };
        choice.picks.retain(|(role, _)| kind.roles().contains(role));
        Ok(choice)
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.picks
            .iter()
            .map(|pick| pick.1.as_str())
            .filter(|pick| !is_none(pick) && pick.parse::<usize>().is_err())
    }

    /// Whether there are names, and `cells` has them all.
    pub fn all_named_in(&self, cells: &[String]) -> bool {
        self.names().next().is_some() && self.names().all(|name| !matching(name, cells).is_empty())
    }

    fn resolve(&self, names: Option<&[String]>, width: usize) -> Result<Columns, String> {
        let mut columns = Columns::default();
        for (place, (role, pick)) in self.picks.iter().enumerate().filter(|(_, pick)| !is_none(&pick.1)) {
            let (role, column) = match (pick.parse::<usize>(), names, role_of(pick)) {
                (Ok(position), ..) => (*role, position.wrapping_sub(1)),
                (_, Some(names), _) => match matching(pick, names)[..] {
                    [column] => (*role, column),
                    [] => {
                        return Err(format!(
                            "no column is called {}; there are {}",
                            quoted(pick),
                            list(names)
                        ));
                    }
                    _ => return Err(format!("several columns are called {}", quoted(pick))),
                },
                // With no header to look in, `item,user,rating` can only describe the file.
                (_, None, Some((described, _))) if !self.labelled => (described, place),
                _ => return Err(format!("there is no header in which to find {}", quoted(pick))),
            };
            if column >= width {
                return Err(format!("there is no column {}, as they run from 1 to {width}", quoted(pick)));
            }
            if columns.role_at(column).is_some() || columns.get(role).is_some() {
                return Err(format!("column {} is given twice", quoted(pick)));
            }
            columns.set(role, Some(column));
        }
        Ok(columns)
    }
}

fn is_none(pick: &str) -> bool {
    matches!(pick, "" | "-" | "_")
}

/// The columns with exactly this name, or else with this name in any spelling.
fn matching(name: &str, names: &[String]) -> Vec<usize> {
    let find =
        |same: &dyn Fn(&str) -> bool| (0..names.len()).filter(|&at| same(&names[at])).collect::<Vec<_>>();
    let (exact, wanted) = (find(&|other| other == name), normal(name));
    if exact.is_empty() && !wanted.is_empty() { find(&|other| normal(other) == wanted) } else { exact }
}

pub(super) fn list(names: &[String]) -> String {
    let shown: Vec<String> = names.iter().take(12).map(|name| quoted(name)).collect();
    shown.join(", ") + if names.len() > 12 { ", ..." } else { "" }
}

/// Settles the columns of a table of `width`, or says what stands in the way.
pub fn choose(
    kind: Kind,
    choice: Option<&Choice>,
    names: Option<&[String]>,
    body: &Sample,
    width: usize,
) -> Result<Columns, String> {
    let mut columns = choice.map_or(Ok(Columns::default()), |choice| choice.resolve(names, width))?;
    let is_open =
        |role: &Role| choice.is_none_or(|c| c.labelled && c.picks.iter().all(|pick| pick.0 != *role));
    let open: Vec<Role> = kind.roles().iter().copied().filter(is_open).collect();
    match names {
        Some(names) => by_names(&mut columns, kind, &open, names, body)?,
        None if choice.is_none() => columns = guess::columns(kind, body, width)?,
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
        (None, _) => Ok(columns),
    }
}

fn by_names(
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
            0 if has_one_id && role == kind.roles()[0] && normal(&names[column]) == "id" => 5,
            // In a file of titles, `title` is never the item's id.
            _ if kind == Kind::Titles && role == Role::Item && rank(&names[column], Role::Title) > 0 => 0,
            // `feedback` or `label` above words is not a rating.
            1..6 if role == Role::Value && body.all(column, |cell| !is_number(cell)) => 0,
            rank => rank,
        };
        let scores: Vec<u8> = (0..names.len()).map(score).collect();
        let top = scores.iter().copied().max().unwrap_or(0).max(1);
        let best: Vec<usize> = (0..names.len()).filter(|&column| scores[column] == top).collect();
        if let [first, second, ..] = best[..] {
            let doubt = format!(
                "{} and {} could both be the {}",
                quoted(&names[first]),
                quoted(&names[second]),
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

    // Unknown names are read by position, where nothing that is known speaks against it.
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
        let too_wide = places.len() > kind.roles().len().max(4) && kind != Kind::Titles;
        if spare.len() != lacking.len()
            || id_in_doubt
            || too_wide
            || !lacking.iter().all(|role| open.contains(role))
        {
            return Ok(());
        }
        lacking.iter().zip(spare).for_each(|(&role, at)| columns.set(role, Some(at)));
    }

    let mut rest: Vec<usize> =
        (0..names.len()).filter(|&at| !is_row_number(at) || (at > 0 && names[at].is_empty())).collect();
    rest.retain(|&at| {
        is_spare(columns, at) && !names::is_id(&names[at]) && rank(&names[at], Role::Time) == 0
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
