//! A table of what is known of users or items, apart from their ratings.

mod encoded;
pub(crate) mod vocabulary;

pub use encoded::SideFeatures;

use super::source::Source;
use super::table::{Kind, Request, Role, role_of};
use super::{ReadOptions, id::is_missing};
use crate::error::{Result, bail, quoted};
use crate::ids::{Ids, Texts};
use crate::{Monitor, Side};
use std::{path::Path, sync::Arc};

/// Users or items, each with its features: numbers, categories, or tags separated by `|`.
#[derive(Debug, Clone)]
pub struct Features {
    /// What messages call it.
    pub(crate) source: String,
    pub(crate) ids: Arc<Ids>,
    /// The name of each column but that of the ids.
    pub(crate) names: Vec<String>,
    /// Row after row, in the order of the ids. A missing value is empty.
    cells: Arc<Texts>,
}

impl Features {
    /// Reads a table with one row for each id of `side`, in any format that ratings may have. The ids'
    /// column is found by its name, or else is the first.
    pub fn read(path: impl AsRef<Path>, side: Side, monitor: &dyn Monitor) -> Result<Self> {
        Self::from_source(Source::open(path.as_ref(), kind(side))?, side, monitor)
    }

    /// The same from memory, as [`Ratings::from_bytes`](crate::Ratings::from_bytes) reads.
    pub fn from_bytes(bytes: &[u8], side: Side, monitor: &dyn Monitor) -> Result<Self> {
        Self::from_source(Source::in_memory(bytes, kind(side))?, side, monitor)
    }

    fn from_source(mut source: Source<'_>, side: Side, monitor: &dyn Monitor) -> Result<Self> {
        let mut table = source.read(&Request::new(kind(side), &ReadOptions::default())?, monitor)?;
        let (name, (ids, indices)) = (source.name, std::mem::take(&mut table.ids[side]));
        if table.rows == 0 {
            bail!(Data, "{name} has no features: it is empty but for any header; check the file");
        }
        let mut rows = vec![None; ids.len()];
        for (row, &index) in indices.iter().enumerate() {
            if let Some(first) = rows[index as usize].replace(row) {
                let (noun, id) = (side.noun(), quoted(ids.get(index as usize)));
                bail!(
                    Data,
                    "{name}: {noun} {id} is repeated, in rows {} and {}; give each one row, with its tags separated by |",
                    first + 1,
                    row + 1
                );
            }
        }
        table.report(monitor);
        let width = table.names.len();
        // A dataframe's index says nothing.
        let kept: Vec<usize> = (0..width)
            .filter(|&at| {
                Some(at) != table.id_columns[side] && !matches!(&*table.names[at], "" | "__index_level_0__")
            })
            .collect();
        let cell = |at: usize| {
            Some(table.texts.get(at)).filter(|cell| !is_missing(cell.as_bytes(), true)).unwrap_or_default()
        };
        let cells = rows
            .iter()
            .flatten()
            .flat_map(|row| kept.iter().map(move |at| row * width + at))
            .map(cell)
            .collect();
        let names = kept.iter().map(|&at| table.names[at].clone()).collect();
        Ok(Self { source: name, ids: Arc::new(ids), names, cells: Arc::new(cells) })
    }

    pub(crate) fn cell(&self, row: usize, column: usize) -> &str {
        self.cells.get(row * self.names.len() + column)
    }

    pub(crate) fn column(&self, column: usize) -> impl Iterator<Item = &str> {
        (0..self.ids.len()).map(move |row| self.cell(row, column))
    }

    /// Each id with its title, if a column is named as titles are or, with no header, the first looks it.
    pub(crate) fn titles(&self) -> Vec<(String, String)> {
        let named = self
            .names
            .iter()
            .position(|name| role_of(name).is_some_and(|(role, rank)| role == Role::Title && rank > 2));
        let spaced = || self.column(0).filter(|cell| cell.contains(' ')).count() * 2 > self.ids.len();
        let column = named.or_else(|| (self.names.first()? == "2" && spaced()).then_some(0));
        column
            .iter()
            .flat_map(|&at| self.ids.iter().zip(self.column(at)))
            .map(|(id, title)| (id.into(), title.into()))
            .collect()
    }
}

fn kind(side: Side) -> Kind {
    Kind::Features([Role::User, Role::Item][side])
}
