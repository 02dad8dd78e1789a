//! Finding an item by its id or its title.

use super::Model;
use crate::error::{Result, bail, quoted};
use crate::{Side, error::grouped};
use std::{cell::LazyCell, cmp::Reverse, collections::HashMap};

/// The most candidates that an error lists.
const LISTED: usize = 20;

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

impl Model {
    /// The id of the item that `name` stands for: an id, else a whole title, else a part of one,
    /// else a title's words in any order ("the matrix" finds "Matrix, The"). Case is ignored.
    ///
    /// A name of digits alone is only ever an id, so that an unknown id never turns into a film
    /// of that year. If several titles match, the error lists them.
    pub fn find_item(&self, name: &str) -> Result<&str> {
        if let Some(item) = self.find(Side::Items, name) {
            return Ok(self.id(Side::Items, item));
        }
        match *self.titled(name) {
            [] if self.catalogue.titles.is_empty() => {
                self.index(Side::Items, name).map(|item| self.id(Side::Items, item))
            }
            [] if is_digits(name) => bail!(
                UnknownId,
                "the model has no item with the id {}; digits alone are never a title, so add a word of it",
                quoted(name)
            ),
            [] => bail!(
                UnknownId,
                "the model has no item with the id or title {}; try a shorter part of the title",
                quoted(name)
            ),
            [item] => Ok(self.id(Side::Items, item)),
            ref items => {
                let line = |&item: &u32| {
                    format!(
                        "\n  {}  {}",
                        quoted(self.id(Side::Items, item)),
                        quoted(self.title_at(item).unwrap_or_default())
                    )
                };
                let mut lines: String = items.iter().take(LISTED).map(line).collect();
                if items.len() > LISTED {
                    lines += &format!("\n  and {} more", grouped(items.len() - LISTED));
                }
                bail!(
                    UnknownId,
                    "{} matches {} titles; give an id or more of the title:{lines}",
                    quoted(name),
                    grouped(items.len())
                )
            }
        }
    }

    /// The ids that each of a list of names stands for: its own, or those with that whole title.
    pub(crate) fn resolve(&self, side: Side, names: &[String]) -> Vec<Vec<&str>> {
        let by_title = LazyCell::new(|| {
            let mut by_title: HashMap<String, Vec<&str>> = HashMap::new();
            for (item, title) in self.ids(Side::Items).zip(self.catalogue.titles.iter()) {
                by_title.entry(title.to_lowercase()).or_default().push(item);
            }
            by_title
        });
        let ids = |name: &String| match (self.find(side, name), side) {
            (Some(index), _) => vec![self.id(side, index)],
            (None, Side::Items) if !is_digits(name) => {
                by_title.get(&name.to_lowercase()).cloned().unwrap_or_default()
            }
            _ => Vec::new(),
        };
        names.iter().map(ids).collect()
    }

    /// The items whose titles match `name` most closely, the most rated first.
    pub(crate) fn titled(&self, name: &str) -> Vec<u32> {
        let name = name.trim().to_lowercase();
        if is_digits(&name) {
            return Vec::new();
        }
        let distance = |title: &str| {
            let title = title.to_lowercase();
            let has_words =
                || words(&name).next().is_some() && words(&name).all(|word| words(&title).any(|w| w == word));
            match title.contains(&name) {
                true => Some(u8::from(title != name)),
                false => has_words().then_some(2),
            }
        };
        let matches: Vec<(u32, u8)> = (0..)
            .zip(self.catalogue.titles.iter())
            .filter_map(|(item, title)| Some((item, distance(title)?)))
            .collect();
        let closest = matches.iter().map(|&(_, distance)| distance).min();
        let mut items: Vec<u32> =
            matches.iter().filter(|found| Some(found.1) == closest).map(|found| found.0).collect();
        items.sort_by_key(|&item| Reverse(self.catalogue.item_counts[item as usize]));
        items
    }
}
