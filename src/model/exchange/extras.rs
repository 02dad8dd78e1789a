//! The files that every form of export has beside the factors. Any of them may be deleted.

use super::cells;
use crate::data::{Events, Times, escape_cell};
use crate::error::{Error, Result};
use crate::ids::{Ids, Texts};
use crate::linalg::Factors;
use crate::model::Dataset;
use crate::prior::PriorWeights;
use crate::sparse::{Entries, Rows};
use crate::system::{access::Readers, provenance::Provenance};
use crate::{Model, Ratings, Side};
use std::{fs, path::Path, sync::Arc};

const TITLES: &str = "titles.csv";
const HISTORY: &str = "history.csv";
/// Fold-in needs these numbers, which the history would give too.
const ITEM_COUNTS: &str = "item_counts.csv";
/// Both sides' priors, less all that concerns the users' features.
pub const PRIOR: &str = "prior.safetensors";
/// The users' whole prior, if it has features. Exports of format version 2 have it in [`PRIOR`].
const USER_FEATURES: &str = "user_features.safetensors";
pub const FILES: [&str; 5] = [TITLES, HISTORY, ITEM_COUNTS, PRIOR, USER_FEATURES];

pub fn write(model: &Model, folder: &Path) -> Result<()> {
    let Dataset { titles, item_counts, .. } = &*model.dataset;
    let titles = model.ids(Side::Items).zip(titles.iter()).map(|(id, title)| [id, title].map(escape_cell));
    cells::write(model, &folder.join(TITLES), ["id", "title"], titles)?;
    let counts = model
        .ids(Side::Items)
        .zip(item_counts)
        .map(|(id, count)| [escape_cell(id), count.to_string().into()]);
    cells::write(model, &folder.join(ITEM_COUNTS), ["id", "ratings"], counts)?;
    write_history(model, &folder.join(HISTORY))?;

    let [users, items] = model.priors.clone();
    let impersonal =
        users.clone().map(|prior| PriorWeights { side_features: None, cold_start: None, ..prior });
    write_priors(model, [impersonal, items], &folder.join(PRIOR))?;
    let path = folder.join(USER_FEATURES);
    match users.filter(|prior| prior.side_features.is_some()) {
        Some(users) => write_priors(model, [Some(users), None], &path),
        // An earlier export's file would be taken for this model's.
        None if path.exists() => fs::remove_file(&path).map_err(|cause| Error::io("remove", &path, &cause)),
        None => Ok(()),
    }
}

/// A line for each rating or, if the model has them, for each event. So one file has all of who had what.
fn write_history(model: &Model, path: &Path) -> Result<()> {
    let users = model.ids(Side::Users).enumerate();
    let cells = |user, item, value: f32| {
        [escape_cell(user), escape_cell(model.id(Side::Items, item)), value.to_string().into()]
    };
    let Some(timeline) = &model.timeline else {
        let ratings = |(row, user)| {
            model.dataset.history.entries(row).map(move |(item, value)| cells(user, item, value))
        };
        return cells::write(model, path, ["user", "item", "rating"], users.flat_map(ratings));
    };
    let events = |(row, user)| {
        timeline.events.of_user(row).map(move |event| {
            cells(user, event.item, event.value).into_iter().chain([event.time.to_string().into()])
        })
    };
    cells::write(model, path, ["user", "item", "rating", "time"], users.flat_map(events))
}

/// Writes these priors for the ids of `model`.
fn write_priors(model: &Model, priors: [Option<PriorWeights>; 2], path: &Path) -> Result<()> {
    let no_vectors = Side::BOTH.map(|_| Factors::zeros(0, model.objective.width()));
    let bare = Model::new(model.asked.clone(), model.objective.clone(), no_vectors, model.dataset.clone());
    Model { priors, guard: model.guard.clone(), ..bare }.export_priors(path)
}

/// Gives `model` what the folder has of these files, and returns its events.
pub fn read(model: &mut Model, folder: &Path, with_priors: bool) -> Result<Option<Events>> {
    if with_priors {
        model.import_priors(&folder.join(PRIOR))?;
        if folder.join(USER_FEATURES).exists() {
            let items = model.priors[Side::Items].take();
            model.import_priors(&folder.join(USER_FEATURES))?;
            model.priors[Side::Items] = items;
        }
    }
    let titles = read_titles(model, &folder.join(TITLES))?;
    let (history, events) = read_history(model, &folder.join(HISTORY))?;
    let mut dataset = Dataset::new(model.dataset.ids.clone(), titles, Arc::new(history));
    if !dataset.has_history && folder.join(ITEM_COUNTS).exists() {
        cells::read(&folder.join(ITEM_COUNTS), &["id", "ratings"], |line| {
            dataset.item_counts[line.index(0, model, Side::Items)? as usize] = line.count(1)?;
            Ok(())
        })?;
    }
    model.dataset = Arc::new(dataset);
    let personal = [HISTORY, USER_FEATURES].into_iter().filter_map(|name| folder.join(name).metadata().ok());
    let readers = personal.map(|file| Readers::of(&file)).fold(Readers::Anyone, Readers::and);
    model.guard = Provenance::for_readers(readers).into();
    Ok(events)
}

fn read_titles(model: &Model, path: &Path) -> Result<Texts> {
    let mut titles = Vec::new();
    if path.exists() {
        cells::read(path, &["id", "title"], |line| {
            titles.resize(model.ids(Side::Items).len(), String::new());
            titles[line.index(0, model, Side::Items)? as usize] = line.text(1).into_owned();
            Ok(())
        })?;
    }
    Ok(titles.into_iter().collect())
}

fn read_history(model: &Model, path: &Path) -> Result<(Rows, Option<Events>)> {
    let (mut entries, mut times) = (Entries::default(), Vec::new());
    if path.exists() {
        cells::read(path, &["user", "item", "rating"], |line| {
            entries.push(
                line.index(0, model, Side::Users)?,
                line.index(1, model, Side::Items)?,
                line.number(2)? as f32,
            );
            if line.heading(3) == Some("time") {
                times.push(line.time(3)?);
            }
            Ok(())
        })?;
    }
    let mut events = None;
    if !times.is_empty() {
        let [users, items] = model.dataset.id_lists().map(Ids::clone);
        let mut ratings = Ratings::assemble(users, items, entries, Times::Known(times))?;
        events = ratings.events();
        ratings.resolve_duplicates(model.objective.duplicates(), &())?;
        entries = ratings.entries;
    }
    let shape = (model.factors[Side::Users].len(), model.factors[Side::Items].len());
    Ok((Rows::group(shape, &entries.users, &entries.items, &entries.values), events))
}
