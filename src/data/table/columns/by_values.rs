//! Finding the column of ids by its values.
//!
//! A shop's export may have several columns that could be the id, such as `ID`, `SKU` and `Handle`, and only
//! the ratings show which is meant. So the reader takes the best-named column, and keeps the cells of its
//! rivals too. Once the known ids are at hand, a rival that holds far more of them takes its place.

use super::Columns;
use crate::data::id::{is_missing, without_zero_fraction};
use crate::data::table::names::{self, SURE, lone_id_rank, normal, rank, role_of};
use crate::data::table::number::is_number;
use crate::data::table::sample::{Sample, is_digits};
use crate::data::table::time::is_date;
use crate::data::table::{Kind, Request, Role, Table};
use crate::error::{Result, bail, grouped, quoted};
use crate::ids::{Ids, Texts};
use crate::monitor::Monitor;

/// From this rank up, a column's name says that it holds this side's ids.
const NAMED: u8 = 3;
/// The most rivals that are kept, since each costs memory in every row.
const MOST_RIVALS: usize = 8;
/// Cells of more bytes than this are descriptions, and not ids.
const LONGEST_ID: usize = 128;

/// The columns whose cells are kept although they have no role.
#[derive(Debug, Clone, Default)]
pub struct ExtraColumns {
    /// Each one's name, and its place in the file being read, if that has it.
    columns: Vec<(String, Option<usize>)>,
    /// How many of them, from the first, are rivals of the id column. The rest are a title and its year.
    rivals: usize,
    /// A rival is named as ids are. A row with no id is then no bad row, as it may have one in the rival.
    pub id_may_be_blank: bool,
}

impl ExtraColumns {
    pub fn find(request: &Request, columns: &Columns, names: &[String], body: &Sample) -> Self {
        let kind = request.kind;
        let role = kind.roles()[0];
        let mut places = Vec::new();
        if (kind.describes() || kind == Kind::Personal) && request.columns.is_none() {
            let is_free = |&at: &usize| matches!(columns.role_at(at), None | Some(Role::Title));
            places.extend(candidates(role, names, body).filter(is_free).take(MOST_RIVALS));
        }
        let rivals = places.len();
        let id_may_be_blank =
            kind.describes() && places.iter().any(|&at| lone_id_rank(names, at, role) > NAMED);
        if kind == Kind::Personal {
            places.extend(title_column(names));
            places.extend(names.iter().position(|name| names::is_year(name)));
        }
        let columns = places.into_iter().map(|at| (names[at].clone(), Some(at))).collect();
        Self { columns, rivals, id_may_be_blank }
    }

    /// The same columns, in a later part of the table that has the header `names`.
    pub fn in_next_part(&self, names: &[String]) -> Self {
        let find = |(name, _): &(String, _)| (name.clone(), names.iter().position(|other| other == name));
        Self { columns: self.columns.iter().map(find).collect(), ..*self }
    }

    pub fn places(&self) -> impl Iterator<Item = Option<usize>> {
        self.columns.iter().map(|column| column.1)
    }
}

/// The columns that could hold the ids of `role`, the best-named first. Any column of numbers may match
/// numeric ids by chance, so it counts only if it is named as an id.
pub fn candidates(role: Role, names: &[String], body: &Sample) -> impl Iterator<Item = usize> + use<> {
    let is_word = |cell: &str| cell.len() <= LONGEST_ID && !is_number(cell) && !is_date(cell);
    let could_hold_ids = |&at: &usize| {
        let name = normal(&names[at]);
        match role_of(&name) {
            _ if lone_id_rank(names, at, role) >= NAMED => true,
            Some((Role::User | Role::Item | Role::Value | Role::Time, 4..)) => false,
            _ if names::is_index(&name) => false,
            _ => {
                ["id", "code", "isbn", "isbn13", "ean", "upc", "gtin"].iter().any(|end| name.ends_with(end))
                    || (body.most(at, is_word) && 2 * body.distinct(at) > body.column(at).count())
            }
        }
    };
    let mut found: Vec<usize> = (0..names.len()).filter(could_hold_ids).collect();
    found.sort_by_key(|&at| std::cmp::Reverse(lone_id_rank(names, at, role)));
    found.into_iter()
}

/// The column whose name says that it holds titles.
fn title_column(names: &[String]) -> Option<usize> {
    let best = (0..names.len()).rev().max_by_key(|&at| rank(&names[at], Role::Title))?;
    (rank(&names[best], Role::Title) >= 6).then_some(best)
}

/// The evidence that a column holds the ids.
struct Evidence {
    column: usize,
    /// How well its name suits.
    rank: u8,
    /// How many of the known ids it holds.
    hits: usize,
    is_numeric: bool,
}

impl Evidence {
    /// Whether this is a better column than the `named` one, for the `known` ids.
    fn beats(&self, named: &Self, known: &Ids) -> bool {
        if self.rank == named.rank && self.rank >= NAMED {
            return self.hits > named.hits;
        }
        let far_more = self.hits > 2 * named.hits;
        if far_more && (2 * self.hits >= known.len() || (named.rank < NAMED && !self.is_numeric)) {
            return true;
        }
        // A table of new items has few known ids or none. Then the form of the ids decides: numbers or text.
        let known_are_numeric = known.iter().all(is_digits);
        let has_their_form = |column: &Self| column.is_numeric == known_are_numeric;
        named.hits == 0
            && !known.is_empty()
            && named.rank < SURE
            && self.rank >= NAMED
            && has_their_form(self)
            && (!has_their_form(named) || (far_more && !self.is_numeric))
    }
}

impl Table {
    /// The other columns that could hold the ids.
    pub fn rivals(&self) -> impl Iterator<Item = usize> {
        self.extra.places().take(self.extra.rivals).flatten()
    }

    /// The column whose name says that it holds titles.
    pub fn title_column(&self) -> Option<usize> {
        title_column(&self.names)
    }

    /// Each row's year, in a person's ratings that have such a column.
    pub fn years(&self) -> Option<Vec<Option<u16>>> {
        let cells = self.extra_cells(self.names.iter().position(|name| names::is_year(name))?)?;
        Some(cells.map(|cell| cell.strip_suffix(".0").unwrap_or(cell).parse().ok()).collect())
    }

    /// Each row's cell in `column`, if it is one of the extra columns.
    pub fn extra_cells(&self, column: usize) -> Option<impl Iterator<Item = &str>> {
        let place = self.extra.places().position(|place| place == Some(column))?;
        Some((0..self.rows).map(move |row| self.extras.get(row * self.extra.columns.len() + place)))
    }

    /// Each row's id in `column`, which is the column of `role` or a rival. It is empty where there is none.
    pub fn ids_in(&self, column: usize, role: Role) -> Texts {
        let cells: Vec<&str> = match self.extra_cells(column) {
            Some(cells) if Some(column) != self.id_columns[role as usize] => {
                cells.map(|cell| if is_missing(cell.as_bytes(), false) { "" } else { cell }).collect()
            }
            _ => self.column(role).collect(),
        };
        // A dataframe writes integers as floats in a column that has gaps.
        let whole =
            |cell: &&str| if cell.is_empty() { Some(String::new()) } else { without_zero_fraction(cell) };
        let mended = cells.contains(&"").then(|| cells.iter().map(whole).collect::<Option<Texts>>());
        mended.flatten().unwrap_or_else(|| cells.into_iter().collect())
    }

    /// For each row, the first of the adjacent rows that have its id. Shops export a row for each variant of a
    /// product, and fill the product's own cells in the first only.
    pub fn first_rows(&self, role: Role) -> Vec<usize> {
        let (ids, indices) = &self.ids[role as usize];
        let mut firsts: Vec<usize> = (0..indices.len()).collect();
        for row in 1..indices.len() {
            if indices[row] == indices[row - 1] && !ids.get(indices[row] as usize).is_empty() {
                firsts[row] = firsts[row - 1];
            }
        }
        firsts
    }

    /// The column that holds the `known` ids, in this table of `kind`, which messages call `name`. A note says
    /// so if it is not the best-named one.
    pub fn id_column_for(&self, kind: Kind, known: &Ids, name: &str, monitor: &dyn Monitor) -> Result<usize> {
        let role = kind.roles()[0];
        let named = self.id_columns[role as usize].unwrap_or_default();
        if self.rivals().next().is_none() {
            return Ok(named);
        }
        let weigh = |column: usize| {
            let (ids, _) = Ids::sort(&self.ids_in(column, role));
            Evidence {
                column,
                rank: lone_id_rank(&self.names, column, role),
                hits: ids.indices_in(known).iter().flatten().count(),
                is_numeric: ids.iter().any(is_digits) && ids.iter().all(|id| id.is_empty() || is_digits(id)),
            }
        };
        let named = weigh(named);
        let rivals: Vec<Evidence> = self.rivals().map(weigh).collect();
        let called = |column: &Evidence| quoted(&self.names[column.column]);
        let better = rivals.iter().rev().filter(|rival| rival.beats(&named, known));
        let best = better.max_by_key(|rival| rival.hits).unwrap_or(&named);
        let ties = |other: &&Evidence| {
            other.column != best.column
                && (other.rank, other.hits) == (best.rank, best.hits)
                && best.rank >= NAMED
                && self.ids_in(other.column, role) != self.ids_in(best.column, role)
        };
        if let Some(other) = rivals.iter().find(ties) {
            let (noun, remedy) = (role.noun(), kind.columns_remedy());
            bail!(Data, "{name}: {} and {} could both be the {noun}; {remedy}", called(best), called(other));
        }
        if best.column != named.column {
            monitor.note(&format!(
                "{name}: the {noun} is column {}, which has {} of the known {noun}s, and not {}, which has {}",
                called(best),
                grouped(best.hits),
                called(&named),
                grouped(named.hits),
                noun = role.noun()
            ));
        }
        Ok(best.column)
    }
}
