//! A batch of ratings merged into a model's history, in one pass over it, and new titles.

use super::Update;
use crate::data::Duplicates;
use crate::error::{Result, bail, grouped, quoted};
use crate::ids::Ids;
use crate::model::Dataset;
use crate::sparse::{Entries, Rows};
use crate::system::pages;
use crate::{Features, Model, Monitor, Ratings, Side};
use std::sync::Arc;

pub struct Merged {
    pub dataset: Dataset,
    /// The users and items that have a new value.
    pub touched: [Vec<bool>; 2],
    pub added: usize,
    pub changed: usize,
    /// Ratings of the batch whose user or item is not among the ids.
    pub left_out: usize,
}

/// The model's dataset under `ids`, with `batch`, whose own duplicates are resolved.
pub fn merge(model: &Model, ids: [Arc<Ids>; 2], batch: Option<&Ratings>) -> Result<Merged> {
    let old = &*model.dataset;
    let new = by_user(batch, &ids);
    let item_places = old.ids[Side::Items].indices_in(&ids[Side::Items]);
    let all_items_stay = !item_places.contains(&None);
    let rule = model.objective.duplicates();

    let room = old.history.indices().len() + new.indices().len();
    let (mut offsets, mut indices, mut values) = (vec![0], pages::scattered(room), pages::scattered(room));
    let mut touched = ids.each_ref().map(|ids| vec![false; ids.len()]);
    let (mut added, mut changed) = (0, 0);
    for (user, old_row) in ids[Side::Users].indices_in(&old.ids[Side::Users]).into_iter().enumerate() {
        let (old_items, old_values) = old_row.map(|row| old.history.row(row as usize)).unwrap_or_default();
        if all_items_stay && new.row(user).0.is_empty() {
            indices.extend(old_items.iter().map(|&item| item_places[item as usize].unwrap_or_default()));
            values.extend_from_slice(old_values);
            offsets.push(indices.len());
            continue;
        }
        let staying = |(&item, &value): (&u32, &f32)| Some((item_places[item as usize]?, value));
        let mut row: Vec<(u32, f32)> = old_items.iter().zip(old_values).filter_map(staying).collect();
        let had = row.len();
        for (item, value) in new.entries(user) {
            match row[..had].binary_search_by_key(&item, |entry| entry.0) {
                Ok(at) if rule != Duplicates::Keep => {
                    let value = if rule == Duplicates::Sum { row[at].1 + value } else { value };
                    if !value.is_finite() {
                        let [user, item] =
                            [ids[Side::Users].get(user), ids[Side::Items].get(item as usize)].map(quoted);
                        bail!(
                            Data,
                            "the values of user {user} and item {item} sum to more than can be held; scale them down"
                        );
                    }
                    if row[at].1 == value {
                        continue;
                    }
                    row[at].1 = value;
                    changed += 1;
                }
                _ => {
                    row.push((item, value));
                    added += 1;
                }
            }
            touched[Side::Users][user] = true;
            touched[Side::Items][item as usize] = true;
        }
        row.sort_by_key(|entry| entry.0);
        indices.extend(row.iter().map(|entry| entry.0));
        values.extend(row.iter().map(|entry| entry.1));
        offsets.push(indices.len());
    }
    let history =
        Rows::from_parts(ids[Side::Items].len(), offsets, indices, values).expect("each row is in order");
    let titles = old.titles_of(&ids[Side::Items]);
    let left_out = batch.map_or(0, |batch| batch.entries.len()) - new.indices().len();
    Ok(Merged { dataset: Dataset::new(ids, titles, Arc::new(history)), touched, added, changed, left_out })
}

/// The ratings of `batch` whose user and item are among `ids`, with a row for each of those users.
fn by_user(batch: Option<&Ratings>, [users, items]: &[Arc<Ids>; 2]) -> Rows {
    let mut entries = Entries::default();
    if let Some(batch) = batch {
        let (user_places, item_places) = (batch.users.indices_in(users), batch.items.indices_in(items));
        for (user, item, value) in batch.entries.iter() {
            if let (Some(user), Some(item)) = (user_places[user as usize], item_places[item as usize]) {
                entries.push(user, item, value);
            }
        }
    }
    Rows::group((users.len(), items.len()), &entries.users, &entries.items, &entries.values)
}

/// Gives the items of `dataset` the update's titles. Gives the number whose title is no longer that in `old`.
pub fn retitle(dataset: &mut Dataset, old: &Dataset, update: &Update, monitor: &dyn Monitor) -> usize {
    // As in training, a table of features gives a title only to an item that has none.
    dataset.add_titles(&update.item_features.iter().flat_map(Features::titles).collect::<Vec<_>>());

    let items = dataset.ids[Side::Items].clone();
    if let Some((first, _)) = update.titles.first()
        && update.titles.iter().all(|(item, _)| items.find(item).is_none())
    {
        monitor.warn(&format!(
            "none of the {} title(s) is of an item that the model knows ({} is not); check the ids, or name the \
             columns with `titles_columns`",
            grouped(update.titles.len()),
            quoted(first)
        ));
    }
    fn borrowed(pairs: &[(String, String)]) -> impl Iterator<Item = (&str, &str)> {
        pairs.iter().map(|(item, title)| (item.as_str(), title.as_str()))
    }
    let from_batch = update
        .ratings
        .iter()
        .flat_map(|batch| batch.items.iter().zip(batch.titles.iter()).chain(borrowed(&batch.unrated_titles)));
    let mut titles: Vec<&str> = dataset.titles.iter().collect();
    for (item, title) in from_batch.chain(borrowed(&update.titles)).filter(|(_, title)| !title.is_empty()) {
        if let Some(item) = items.find(item) {
            titles.resize(items.len(), "");
            titles[item as usize] = title;
        }
    }
    let old_title = |item: u32| if old.titles.is_empty() { "" } else { old.titles.get(item as usize) };
    let is_renamed =
        |(title, old_item): &(&&str, Option<u32>)| old_item.is_some_and(|item| old_title(item) != **title);
    let renamed = titles.iter().zip(items.indices_in(&old.ids[Side::Items])).filter(is_renamed).count();
    dataset.titles = titles.into_iter().collect();
    renamed
}
