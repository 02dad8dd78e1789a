//! Which column holds what.

pub(super) mod by_values;

use super::kind::{Kind, Role};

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

    /// As the `columns` setting would give them: by `names` where those are safe to paste, else by position.
    pub fn setting(&self, kind: Kind, names: Option<&[String]>) -> String {
        let plain = |name: &&String| {
            name.starts_with(char::is_alphabetic)
                && name.len() <= 64
                && name.chars().all(|c| c.is_alphanumeric() || "_-.: ".contains(c))
                && names.into_iter().flatten().filter(|other| other == name).count() == 1
        };
        let pick = |&role: &Role| match self.get(role) {
            Some(at) => names
                .and_then(|names| names.get(at))
                .filter(plain)
                .map_or((at + 1).to_string(), String::clone),
            None => "-".into(),
        };
        let mut picks: Vec<String> = kind.roles().iter().map(pick).collect();
        while picks.last().is_some_and(|pick| pick == "-") {
            picks.pop();
        }
        format!("`{}={}`", kind.setting("columns"), picks.join(","))
    }

    /// The same, with `role` in another column or in none.
    pub fn with(&self, role: Role, column: Option<usize>) -> Self {
        let mut changed = self.clone();
        changed.set(role, column);
        changed
    }

    pub fn role_at(&self, column: usize) -> Option<Role> {
        Role::ALL.into_iter().find(|&role| self.get(role) == Some(column))
    }
}
