//! The `columns` option: parsing it, and finding the columns that it names in a table.

use super::columns::Columns;
use super::kind::{Kind, Role};
use super::names::{is_event, normal, role_of};
use crate::error::{Result, bail, quoted};

/// The user's `columns`.
#[derive(Debug, Clone)]
pub struct GivenColumns {
    /// A name or position for some roles; `-` is none.
    picks: Vec<(Role, String)>,
    /// The roles were labelled, so those left out are still to be detected.
    labelled: bool,
}

impl GivenColumns {
    pub fn parse(text: &str, kind: Kind) -> Result<Self> {
        let parts: Vec<&str> = text.split(',').map(str::trim).collect();
        let labelled = |part: &&str| {
            let (label, column) = part.split_once('=')?;
            Some((if is_event(label) { Role::Value } else { role_of(label)?.0 }, column.trim().to_owned()))
        };
        let picks = parts.iter().map(labelled).collect::<Option<Vec<_>>>();
        let most = if kind == Kind::Pairs { 4 } else { kind.roles().len() };
        if picks.is_none() && !(kind.required().len()..=most).contains(&parts.len()) {
            let (setting, count) = (kind.setting("columns"), parts.len());
            bail!(Settings, "`{setting}` {} lists {count}; {}", quoted(text), kind.columns_remedy());
        }
        let in_order = || kind.roles().iter().zip(&parts).map(|(&role, &part)| (role, part.into())).collect();
        let mut given = Self { labelled: picks.is_some(), picks: picks.unwrap_or_else(in_order) };
        given.picks.retain(|(role, _)| kind.roles().contains(role));
        Ok(given)
    }

    /// Whether `role` is still to be detected.
    pub fn leaves_open(&self, role: Role) -> bool {
        self.labelled && self.picks.iter().all(|pick| pick.0 != role)
    }

    /// The columns that are given by name, and not by position.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.picks
            .iter()
            .map(|pick| pick.1.as_str())
            .filter(|pick| !is_none(pick) && pick.parse::<usize>().is_err())
    }

    /// Whether there are names, and `cells` has them all.
    pub fn all_named_in(&self, cells: &[String]) -> bool {
        self.names().next().is_some() && self.names().all(|name| !matching(name, cells).is_empty())
    }

    /// Finds the columns in a table of `width` with the header `names`, or says why they are not there.
    pub fn resolve(&self, names: Option<&[String]>, width: usize) -> Result<Columns, String> {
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
                // With no header, `item,user,rating` can only mean that the file has its columns in this order.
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
