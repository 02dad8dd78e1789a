//! Building [`Ratings`] from a program's own data.

use super::intern::Interner;
use super::{Ratings, Times};
use crate::error::{Error, ErrorKind, Result, bail, grouped, quoted};
use crate::ids::{Ids, Texts};
use crate::sparse::Entries;
use crate::system::limits::{MAX_ID, reserve};

const PURPOSE: &str = "holding the ratings";

/// Collects ratings one at a time.
///
/// ```
/// let mut builder = als_gpu::RatingsBuilder::default();
/// builder.push("ann", "007", 4.5)?;
/// builder.title("007", "The Quiet Harbour");
/// let ratings = builder.finish()?;
/// # Ok::<(), als_gpu::Error>(())
/// ```
#[derive(Debug, Default)]
pub struct RatingsBuilder {
    users: Interner,
    items: Interner,
    entries: Entries,
    times: Vec<i64>,
    titles: Vec<(String, String)>,
}

impl RatingsBuilder {
    /// Adds a rating. Fails, and adds nothing, if an id is empty or the value is not finite.
    pub fn push(&mut self, user: &str, item: &str, value: f32) -> Result<()> {
        let row = self.entries.len();
        check_id(user, "user", row)?;
        check_id(item, "item", row)?;
        check_value(value, row)?;
        reserve(&mut self.entries.users, 1, PURPOSE)?;
        reserve(&mut self.entries.items, 1, PURPOSE)?;
        reserve(&mut self.entries.values, 1, PURPOSE)?;
        self.entries.push(self.users.add(user)?, self.items.add(item)?, value);
        Ok(())
    }

    /// Adds a rating made `millis` milliseconds after the start of 1970. Times are usable
    /// only if every rating has one.
    pub fn push_at(&mut self, user: &str, item: &str, value: f32, millis: i64) -> Result<()> {
        reserve(&mut self.times, 1, PURPOSE)?;
        self.push(user, item, value)?;
        self.times.push(millis);
        Ok(())
    }

    /// Gives an item a title. It has no effect on one that has neither a rating nor features.
    pub fn title(&mut self, item: &str, title: &str) {
        self.titles.push((item.into(), title.into()));
    }

    /// The ratings so far. Fails if there are none.
    pub fn finish(mut self) -> Result<Ratings> {
        let times = match self.times.len() {
            0 => Times::Absent,
            timed if timed == self.entries.len() => Times::Known(self.times),
            timed => {
                let (timed, all) = (grouped(timed), grouped(self.entries.len()));
                let message = format!("only {timed} of the {all} ratings have a time");
                Times::Unreadable(Error::new(ErrorKind::Data, message))
            }
        };
        let users = self.users.finish(&mut self.entries.users)?;
        let items = self.items.finish(&mut self.entries.items)?;
        let mut ratings = Ratings::assemble(users, items, self.entries, times)?;
        ratings.set_titles(self.titles);
        Ok(ratings)
    }
}

impl Ratings {
    /// Replaces the titles by these `(item, title)` pairs. The last title of an item wins, and that of an
    /// item with no rating is used only if it has features.
    pub fn set_titles(&mut self, pairs: impl IntoIterator<Item = (String, String)>) {
        let mut titles = Vec::new();
        for (item, title) in pairs.into_iter().filter(|(_, title)| !title.is_empty()) {
            if let Some(at) = self.items.find(&item) {
                titles.resize(self.items.len(), String::new());
                titles[at as usize] = title;
            } else {
                self.unrated_titles.push((item, title));
            }
        }
        self.titles = titles.iter().collect();
    }

    /// As [`set_titles`](Self::set_titles), but an item that has no pair keeps its title.
    pub fn rename_items(&mut self, pairs: impl IntoIterator<Item = (String, String)>) {
        let old = self.items.iter().zip(self.titles.iter()).map(|(item, title)| (item.into(), title.into()));
        self.set_titles(old.chain(pairs).collect::<Vec<_>>());
    }

    pub(crate) fn assemble(users: Ids, items: Ids, entries: Entries, times: Times) -> Result<Self> {
        if entries.is_empty() {
            bail!(Data, "there are no ratings");
        }
        let (source, titles) = ("the data".into(), Texts::default());
        Ok(Self {
            source,
            users,
            items,
            entries,
            times,
            titles,
            unrated_titles: Vec::new(),
            undated: false,
            has_values: true,
            skipped: 0,
            skips_bad_rows: false,
            lines: None,
            provenance: Default::default(),
            weighs_events: false,
            id_columns: [None, None],
            side_features: [None, None],
            labels: Default::default(),
        })
    }
}

fn check_id(id: &str, noun: &str, row: usize) -> Result<()> {
    match id.len() {
        0 => bail!(Data, "rating {} has an empty {noun} id", row + 1),
        1..=MAX_ID => Ok(()),
        bytes => bail!(Limit, "the {noun} id {} has {bytes} bytes; the limit is {MAX_ID}", quoted(id)),
    }
}

fn check_value(value: f32, row: usize) -> Result<()> {
    if !value.is_finite() {
        bail!(Data, "rating {} is {value}, which is not a finite number", row + 1);
    }
    Ok(())
}
