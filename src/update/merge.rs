//! A batch of ratings merged into a model's history, in one pass over it.

use crate::data::Duplicates;
use crate::error::{Result, bail, quoted};
use crate::ids::Ids;
use crate::model::Dataset;
use crate::sparse::{Entries, Rows};
use crate::{Model, Ratings, Side};
use rayon::prelude::*;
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
    let (old, mut new) = (&*model.dataset, Entries::default());
    if let Some(batch) = batch {
        let (users, items) =
            (batch.users.indices_in(&ids[Side::Users]), batch.items.indices_in(&ids[Side::Items]));
        let placed = |(user, item, value): (u32, u32, f32)| {
            Some((users[user as usize]?, items[item as usize]?, value))
        };
        batch.entries.iter().filter_map(placed).for_each(|(user, item, value)| new.push(user, item, value));
    }
    let (left_out, [users, items]) =
        (batch.map_or(0, |batch| batch.entries.len()) - new.len(), ids.each_ref().map(|ids| ids.len()));
    let (new, places) = (
        Rows::group((users, items), &new.users, &new.items, &new.values),
        old.ids[Side::Items].indices_in(&ids[Side::Items]),
    );
    let room = old.history.indices().len() + new.indices().len();
    let (mut offsets, mut indices, mut values) =
        (vec![0], crate::system::pages::scattered(room), crate::system::pages::scattered(room));
    let (mut touched, mut added, mut changed) = ([vec![false; users], vec![false; items]], 0, 0);
    let (rule, none_go) = (model.objective.duplicates(), !places.contains(&None));
    for (user, was) in ids[Side::Users].indices_in(&old.ids[Side::Users]).into_iter().enumerate() {
        let had = was.map_or((&[][..], &[][..]), |was| old.history.row(was as usize));
        if none_go && new.row(user).0.is_empty() {
            indices.extend(had.0.iter().map(|&item| places[item as usize].unwrap_or(0)));
            values.extend_from_slice(had.1);
        } else {
            let kept =
                had.0.iter().zip(had.1).filter_map(|(&item, &value)| Some((places[item as usize]?, value)));
            let mut row: Vec<(u32, f32)> = kept.collect();
            let before = row.len();
            for (item, value) in new.entries(user) {
                match row[..before]
                    .binary_search_by_key(&item, |entry| entry.0)
                    .ok()
                    .filter(|_| rule != Duplicates::Keep)
                {
                    None => {
                        row.push((item, value));
                        added += 1;
                    }
                    Some(at) => {
                        let value = if rule == Duplicates::Sum { row[at].1 + value } else { value };
                        if !value.is_finite() {
                            let [user, item] =
                                [ids[Side::Users].get(user), ids[Side::Items].get(item as usize)].map(quoted);
                            bail!(
                                Data,
                                "the values of user {user} and item {item} sum to more than can be held; scale them down"
                            );
                        } else if std::mem::replace(&mut row[at].1, value) == value {
                            continue;
                        }
                        changed += 1;
                    }
                }
                (touched[Side::Users][user], touched[Side::Items][item as usize]) = (true, true);
            }
            row.sort_by_key(|entry| entry.0);
            indices.extend(row.iter().map(|entry| entry.0));
            values.extend(row.iter().map(|entry| entry.1));
        }
        offsets.push(indices.len());
    }
    let history = Rows::from_parts(items, offsets, indices, values).expect("each row is in order");
    let titles = old.titles_of(&ids[Side::Items]);
    let mut dataset = Dataset::new(ids, titles, Arc::new(history));
    if let Some(batch) = batch {
        let rated =
            batch.items.iter().zip(batch.titles.iter()).map(|(item, title)| (item.into(), title.into()));
        dataset.add_titles(&rated.chain(batch.unrated_titles.iter().cloned()).collect::<Vec<_>>());
    }
    Ok(Merged { dataset, touched, added, changed, left_out })
}

/// The rows of the `chosen` items, which ascend.
pub fn by_item(history: &Rows, chosen: &[Option<u32>]) -> Rows {
    let mut places = vec![None; history.columns()];
    (0..).zip(chosen.iter().flatten()).for_each(|(place, &item)| places[item as usize] = Some(place));
    let part = |first: usize| {
        let mut entries = Entries::default();
        for user in first..history.len().min(first + 4096) {
            let kept =
                history.entries(user).filter_map(|(item, value)| Some((places[item as usize]?, value)));
            kept.for_each(|(item, value)| entries.push(user as u32, item, value));
        }
        entries
    };
    let parts: Vec<Entries> = (0..history.len()).into_par_iter().step_by(4096).map(part).collect();
    let joined = |column: fn(&Entries) -> &[u32]| parts.iter().map(column).collect::<Vec<_>>().concat();
    let values = parts.iter().map(|part| &part.values[..]).collect::<Vec<_>>().concat();
    Rows::group(
        (chosen.len(), history.len()),
        &joined(|part| &part.items),
        &joined(|part| &part.users),
        &values,
    )
}
