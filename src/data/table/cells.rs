//! The columns that rows are converted into, and their growth within the memory that there is.

use super::{Role, Schema};
use crate::error::{Result, grouped};
use crate::ids::Texts;
use crate::system::limits::{check_memory, reserve};
use crate::system::pages;

/// Rows as columns. A column that the table lacks stays empty.
#[derive(Debug, Default)]
pub struct Cells {
    /// The codes of users, then of items.
    pub ids: [Vec<u32>; 2],
    pub values: Vec<f32>,
    pub times: Vec<i64>,
    /// Each row's title, or all its cells in a table of features.
    pub texts: Texts,
    /// Each row's cells in the schema's extra columns.
    pub extras: Texts,
}

impl Cells {
    /// Clears the columns but keeps their memory, since fresh pages are slow to touch.
    pub fn emptied(mut self) -> Self {
        self.ids.iter_mut().for_each(Vec::clear);
        self.values.clear();
        self.times.clear();
        Self { texts: Texts::default(), extras: Texts::default(), ..self }
    }
}

/// A converted block that waits to be appended, with the final codes of its new ids.
pub struct Pending {
    pub cells: Cells,
    /// For each side, the first provisional code and what each from there on becomes.
    pub recode: [(u32, Vec<u32>); 2],
}

/// Makes room at once for about `rows`, which spares growing step by step. The figure is only an
/// estimate, so it is a reason to refuse only if not even half of it fits.
pub fn make_room(cells: &mut Cells, schema: &Schema, rows: usize, purpose: &str) -> Result<()> {
    let room = |role| if schema.columns.get(role).is_some() { rows } else { 0 };
    let bytes =
        4 * (room(Role::User) + room(Role::Item) + room(Role::Value)) as u64 + 8 * room(Role::Time) as u64;
    if let Err(error) = check_memory(bytes, &format!("{purpose}, which has about {} rows,", grouped(rows))) {
        return check_memory(bytes / 2, purpose).map_err(|_| error);
    }
    for (codes, role) in cells.ids.iter_mut().zip([Role::User, Role::Item]) {
        pages::reserve(codes, room(role));
    }
    pages::reserve(&mut cells.values, room(Role::Value));
    pages::reserve(&mut cells.times, room(Role::Time));
    Ok(())
}

/// Appends a wave, each column on its own thread.
pub fn append(all: &mut Cells, wave: &[Pending], purpose: &str) -> Result<()> {
    let Cells { ids: [users, items], values, times, texts, extras } = all;
    let ids = |column: &mut Vec<u32>, side: usize| {
        wave.iter().try_for_each(|Pending { cells, recode }| {
            let ((first, lasting), codes) = (&recode[side], cells.ids[side].iter().copied());
            if lasting.is_empty() {
                return extend(column, codes, purpose);
            }
            extend(
                column,
                codes.map(|code| code.checked_sub(*first).map_or(code, |at| lasting[at as usize])),
                purpose,
            )
        })
    };
    let values =
        || wave.iter().try_for_each(|block| extend(values, block.cells.values.iter().copied(), purpose));
    let times =
        || wave.iter().try_for_each(|block| extend(times, block.cells.times.iter().copied(), purpose));
    let (((users, items), values), times) =
        rayon::join(|| (rayon::join(|| ids(users, 0), || ids(items, 1)), { values }()), times);
    extend_texts(texts, wave.iter().flat_map(|block| block.cells.texts.iter()), purpose)?;
    extend_texts(extras, wave.iter().flat_map(|block| block.cells.extras.iter()), purpose)?;
    users.and(items).and(values).and(times)
}

fn extend_texts<'a>(texts: &mut Texts, more: impl Iterator<Item = &'a str>, purpose: &str) -> Result<()> {
    let mut more = more.peekable();
    if more.peek().is_some() {
        check_memory((texts.parts().0.len() + 8 * texts.len()) as u64, purpose)?;
        more.for_each(|text| texts.push(text));
    }
    Ok(())
}

pub fn extend<T>(column: &mut Vec<T>, more: impl ExactSizeIterator<Item = T>, purpose: &str) -> Result<()> {
    reserve(column, more.len(), purpose)?;
    column.extend(more);
    Ok(())
}
