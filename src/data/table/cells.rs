//! The columns that rows are converted into, and their growth within the memory that there is.

use super::{Layout, Role};
use crate::error::{Result, grouped};
use crate::ids::Texts;
use crate::limits::{check_memory, reserve};

/// Rows as columns. A column that the table lacks stays empty.
#[derive(Debug, Default)]
pub struct Cells {
    /// The codes of users, then of items.
    pub ids: [Vec<u32>; 2],
    pub values: Vec<f32>,
    pub times: Vec<i64>,
    pub titles: Texts,
}

impl Cells {
    /// No rows, but the same memory, since fresh pages are slow to touch.
    pub fn emptied(mut self) -> Self {
        self.ids.iter_mut().for_each(Vec::clear);
        self.values.clear();
        self.times.clear();
        Self { titles: Texts::default(), ..self }
    }
}

/// A converted block whose new ids have been given their lasting codes.
pub struct Pending {
    pub cells: Cells,
    /// For each side, the first provisional code and what each from there on becomes.
    pub recode: [(u32, Vec<u32>); 2],
}

/// Makes room at once for about `rows`, which spares growing step by step. The figure is only an
/// estimate, so it is a reason to refuse only if not even half of it fits.
pub fn make_room(cells: &mut Cells, layout: &Layout, rows: usize, purpose: &str) -> Result<()> {
    let room = |role| if layout.columns.get(role).is_some() { rows } else { 0 };
    let bytes =
        4 * (room(Role::User) + room(Role::Item) + room(Role::Value)) as u64 + 8 * room(Role::Time) as u64;
    if let Err(error) = check_memory(bytes, &format!("{purpose}, which has about {} rows,", grouped(rows))) {
        return check_memory(bytes / 2, purpose).map_err(|_| error);
    }
    reserve_huge(&mut cells.ids[0], room(Role::User));
    reserve_huge(&mut cells.ids[1], room(Role::Item));
    reserve_huge(&mut cells.values, room(Role::Value));
    reserve_huge(&mut cells.times, room(Role::Time));
    Ok(())
}

/// Tries to make room for `more`, in huge pages where the system grants them on request.
fn reserve_huge<T>(column: &mut Vec<T>, more: usize) {
    let _ = column.try_reserve_exact(more);
    #[cfg(target_os = "linux")]
    if let bytes @ 0x20_0000.. = column.capacity() * size_of::<T>() {
        // Advice on part of a mapping would split it, and growing it would then need a copy.
        let start = column.as_mut_ptr().cast::<libc::c_void>();
        let before = start.addr() % 4096;
        // SAFETY: the range is the pages that the vector's allocation lies in, and this advice
        // changes neither their contents nor who may use them. A refusal is harmless.
        unsafe { libc::madvise(start.wrapping_byte_sub(before), before + bytes, libc::MADV_HUGEPAGE) };
    }
}

/// Appends a wave, each column on its own thread.
pub fn append(all: &mut Cells, wave: &[Pending], purpose: &str) -> Result<()> {
    let Cells { ids: [users, items], values, times, titles } = all;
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
    if wave.iter().any(|block| !block.cells.titles.is_empty()) {
        check_memory((titles.parts().0.len() + 8 * titles.len()) as u64, purpose)?;
        wave.iter().flat_map(|block| block.cells.titles.iter()).for_each(|title| titles.push(title));
    }
    users.and(items).and(values).and(times)
}

pub fn extend<T>(column: &mut Vec<T>, more: impl ExactSizeIterator<Item = T>, purpose: &str) -> Result<()> {
    reserve(column, more.len(), purpose)?;
    column.extend(more);
    Ok(())
}
