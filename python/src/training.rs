//! `train` and `tune`.

use crate::options::{Keywords, to_json};
use crate::runtime::{exception, monitored};
use crate::{model::Model, ratings::Ratings};
use als_gpu::internals::labels_mut;
use als_gpu::{TrainOptions, TuneReport};
use pyo3::prelude::*;
use std::{collections::BTreeMap, path::PathBuf};

fn training(
    options: &str,
    test: Option<PyRefMut<'_, Ratings>>,
    init: Option<PyRef<'_, Model>>,
) -> PyResult<TrainOptions> {
    let mut options = Keywords::parse(options)?.training(init.as_ref().map(|init| &init.0))?;
    options.test = test.map(|mut test| test.take()).transpose()?;
    Ok(options)
}

fn labelled(mut model: als_gpu::Model, labels: BTreeMap<String, String>) -> Model {
    *labels_mut(&mut model) = labels;
    Model(model)
}

/// Raises if training with these options could not start.
#[pyfunction]
pub fn check_settings(options: &str, init: Option<PyRef<'_, Model>>) -> PyResult<()> {
    training(options, None, init).map(drop)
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
    test: Option<PyRefMut<'_, Ratings>>,
    init: Option<PyRef<'_, Model>>,
    labels: BTreeMap<String, String>,
    callback: &Bound<'_, PyAny>,
) -> PyResult<(Model, String)> {
    let (ratings, options) = (ratings.take()?, training(options, test, init)?);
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
    test: Option<PyRefMut<'_, Ratings>>,
    init: Option<PyRef<'_, Model>>,
    labels: BTreeMap<String, String>,
    callback: &Bound<'_, PyAny>,
) -> PyResult<(Model, String)> {
    let (ratings, options, grid) =
        (ratings.take()?, training(options, test, init)?, Keywords::parse(&search.0)?.grid()?);
    let tuned = monitored(callback, |monitor| als_gpu::tune(ratings, &options, &grid, monitor))?;
    search.2.map(|path| tuned.report.save_html(path, &search.1)).transpose().map_err(exception)?;
    Ok((labelled(tuned.model, labels), to_json(&tuned.report)?))
}
