//! `train` and `tune`.

use crate::options::{Keywords, to_json};
use crate::runtime::{exception, monitored};
use crate::{model::Model, ratings::Features, ratings::Ratings};
use als_gpu::internals::add_labels;
use als_gpu::{TrainOptions, TuneReport};
use pyo3::prelude::*;
use std::{collections::BTreeMap, path::PathBuf};

/// What a job has beside its ratings: the test ratings, the model to continue from, the model that is
/// retrained, and each side's features.
type Extras<'py> = (
    Option<PyRefMut<'py, Ratings>>,
    Option<PyRef<'py, Model>>,
    Option<PyRef<'py, Model>>,
    [Option<Features>; 2],
);

fn training(options: &str, (test, init, retrained, features): Extras<'_>) -> PyResult<TrainOptions> {
    let keywords = Keywords::parse(options)?;
    let mut options = keywords.training(init.as_ref().or(retrained.as_ref()).map(|model| &*model.0))?;
    options.init = init.map(|init| als_gpu::Model::clone(&init.0));
    options.test = test.map(|mut test| test.take()).transpose()?;
    [options.user_features, options.item_features] = features.map(|features| Some(features?.0));
    Ok(options)
}

/// The library drops a label of the ids' type if, say, a table of features has brought ids of another.
fn labelled(mut model: als_gpu::Model, labels: BTreeMap<String, String>) -> Model {
    add_labels(&mut model, labels);
    model.into()
}

/// Raises if training with these options could not start.
#[pyfunction]
pub fn check_settings(options: &str, init: Option<PyRef<'_, Model>>) -> PyResult<()> {
    training(options, (None, None, init, [None, None])).map(drop)
}

/// Raises if a tuning report could not be written to `path`.
#[pyfunction]
pub fn check_report(path: PathBuf) -> PyResult<()> {
    TuneReport::check_html_path(path).map_err(exception)
}

/// The model, and the report as JSON.
#[pyfunction]
pub fn train(
    ratings: &mut Ratings,
    options: &str,
    extras: Extras<'_>,
    labels: BTreeMap<String, String>,
    callback: &Bound<'_, PyAny>,
) -> PyResult<(Model, String)> {
    let (ratings, options) = (ratings.take()?, training(options, extras)?);
    let trained = monitored(callback, |monitor| als_gpu::train(ratings, &options, monitor))?;
    Ok((labelled(trained.model, labels), to_json(&trained.report)?))
}

/// The best model, and the report as JSON. `search` is the grid, a name for the data, and where to
/// write the report as HTML.
#[pyfunction]
pub fn tune(
    ratings: &mut Ratings,
    options: &str,
    search: (String, String, Option<PathBuf>),
    extras: Extras<'_>,
    labels: BTreeMap<String, String>,
    callback: &Bound<'_, PyAny>,
) -> PyResult<(Model, String)> {
    let (ratings, options, grid) =
        (ratings.take()?, training(options, extras)?, Keywords::parse(&search.0)?.grid()?);
    let tuned = monitored(callback, |monitor| als_gpu::tune(ratings, &options, &grid, monitor))?;
    search.2.map(|path| tuned.report.save_html(path, &search.1)).transpose().map_err(exception)?;
    Ok((labelled(tuned.model, labels), to_json(&tuned.report)?))
}
