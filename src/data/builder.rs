//! Building [`Ratings`] from a program's own data.

use super::{Ids, Ratings, Texts, Times};
use crate::error::{Result, bail};
use crate::sparse::Entries;

/// Collects ratings one at a time.
#[derive(Debug, Default)]
pub struct RatingsBuilder {
    users: Texts,
    items: Texts,
    values: Vec<f32>,
}

impl RatingsBuilder {
    /// Adds a rating. Fails if an id is empty or the value is not finite.
    pub fn push(&mut self, user: &str, item: &str, value: f32) -> Result<()> {
        if user.is_empty() || item.is_empty() || !value.is_finite() {
            bail!(Data, "rating {} needs two ids and a finite value", self.values.len() + 1);
        }
        self.users.push(user);
        self.items.push(item);
        self.values.push(value);
        Ok(())
    }

    /// The ratings so far. Fails if there are none.
    pub fn finish(self) -> Result<Ratings> {
        if self.values.is_empty() {
            bail!(Data, "there are no ratings");
        }
        let ((users, user_codes), (items, item_codes)) = (Ids::sort(&self.users), Ids::sort(&self.items));
        Ok(Ratings {
            source: "the ratings".into(),
            users,
            items,
            entries: Entries { users: user_codes, items: item_codes, values: self.values },
            times: Times::Absent,
            titles: Texts::default(),
            has_values: true,
            skipped: 0,
        })
    }
}
