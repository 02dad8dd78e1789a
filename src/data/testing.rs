//! For the tests and the fuzzer: a view into [`Ratings`], and what the reader must do with any bytes.

use super::read::read_table;
use super::source::Source;
use super::table::{Kind, Request, Role};
use super::{Duplicates, Ratings, ReadOptions, Times};
use crate::error::Result;
use crate::ids::{Ids, Texts};
use crate::monitor::{Event, Monitor};
use crate::sparse::Entries;

/// The fields of [`Ratings`].
#[allow(missing_docs, reason = "they are documented there")]
#[derive(Debug, Clone, Copy)]
pub struct Contents<'a> {
    pub users: &'a Ids,
    pub items: &'a Ids,
    pub entries: &'a Entries,
    pub times: &'a Times,
    pub titles: &'a Texts,
    pub has_values: bool,
    pub skipped: usize,
}

impl Ratings {
    #[doc(hidden)]
    pub fn contents(&self) -> Contents<'_> {
        let Self { users, items, entries, times, titles, has_values, skipped, .. } = self;
        Contents { users, items, entries, times, titles, has_values: *has_values, skipped: *skipped }
    }
}

/// Reads all but the last of `bytes`, which chooses the kind of file and the options.
///
/// # Panics
/// If the result is not sound, or a message could act on a terminal.
pub fn fuzz_reader(bytes: &[u8]) {
    let Some((&choice, bytes)) = bytes.split_last() else { return };
    let some = |text: &str| Some(text.to_owned());
    let mut options = ReadOptions { skip_bad_rows: choice & 0x80 == 0, ..ReadOptions::default() };
    match choice >> 4 & 7 {
        1 => options.columns = some("2,1"),
        2 => (options.header, options.decimal) = (Some(true), Some(',')),
        3 => (options.header, options.date_format) = (Some(false), some("mdy")),
        4 => (options.delimiter, options.encoding) = (some("space"), some("shift_jis")),
        5 => (options.delimiter, options.date_format) = (some("||"), some("%Y%m%d")),
        6 => (options.columns, options.sheet) = (some("item=b,rating=3"), some("2")),
        7 if choice & 8 == 0 => options.layout = Some(super::Layout::Lists),
        7 => (options.layout, options.missing) = (Some(super::Layout::Wide), some("0")),
        _ => {}
    }
    let outcome = match [Kind::Pairs, Kind::Ids(Role::Item), Kind::Personal, Kind::Titles]
        .get(usize::from(choice & 15))
    {
        Some(&kind) => read_other(bytes, kind, &options),
        None => Ratings::from_bytes(bytes, &options, &Printable).and_then(check),
    };
    if let Err(error) = outcome {
        Printable.event(Event::Note(&error.to_string()));
    }
}

fn read_other(bytes: &[u8], kind: Kind, options: &ReadOptions) -> Result<()> {
    let request = Request::new(kind, options)?;
    let (table, _) = read_table(Source::in_memory(bytes, kind)?, &request, &Printable)?;
    table.report(&Printable);
    for &role in kind.required() {
        let cells = if role == Role::Title { table.texts.len() } else { table.column(role).count() };
        assert_eq!(cells, table.rows);
    }
    Ok(())
}

fn check(mut ratings: Ratings) -> Result<()> {
    ratings.resolve_duplicates(Duplicates::Sum, &Printable)?;
    let Ratings { users, items, entries, times, titles, .. } = &ratings;
    let all_used = |ids: &Ids, indices: &[u32]| {
        let mut used = vec![false; ids.len()];
        indices.iter().for_each(|&index| used[index as usize] = true);
        indices.len() == entries.len() && !used.contains(&false) && !ids.iter().any(str::is_empty)
    };
    assert!(!entries.is_empty() && all_used(users, &entries.users) && all_used(items, &entries.items));
    assert!(entries.values.iter().all(|value| value.is_finite()));
    assert!(!matches!(times, Times::Known(times) if times.len() != entries.len()));
    assert!(titles.is_empty() || titles.len() == items.len());
    Ok(())
}

struct Printable;

impl Monitor for Printable {
    fn event(&self, event: Event<'_>) {
        if let Event::Note(text) = event {
            assert!(!text.contains(char::is_control), "{text:?}");
        }
    }
}
