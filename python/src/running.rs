//! `update` and `serve`.

use crate::model::Model;
use crate::options::{Keywords, to_json};
use crate::ratings::{Features, Ratings};
use crate::runtime::{detached, exception, monitored};
use als_gpu::Update;
use pyo3::prelude::*;
use std::path::PathBuf;

/// The updated model and the report as JSON. With `files`, the first is updated into the second, and no model is given.
/// `extras` has the new titles, and whether ratings off the scale are allowed.
#[pyfunction]
pub fn update(
    model: Option<PyRef<'_, Model>>,
    files: Option<(PathBuf, PathBuf)>,
    ratings: Option<PyRefMut<'_, Ratings>>,
    features: [Option<Features>; 2],
    extras: (Vec<(String, String)>, bool),
    options: &str,
    callback: &Bound<'_, PyAny>,
) -> PyResult<(Option<Model>, String)> {
    let mut update: Update = Keywords::parse(options)?.update()?;
    (update.titles, update.allow_off_scale) = extras;
    update.ratings = ratings.map(|mut ratings| ratings.take()).transpose()?;
    [update.user_features, update.item_features] = features.map(|features| Some(features?.0));
    let model = model.as_ref().map(|model| &model.0);
    let (model, report) = monitored(callback, |monitor| match (model, files) {
        (Some(model), _) => model.update(update, monitor).map(|(model, report)| (Some(model), report)),
        (None, files) => {
            let (path, output) = files.unwrap_or_default();
            Ok((None, als_gpu::Model::update_file(path, output, update, monitor)?))
        }
    })?;
    Ok((model.map(Model::from), to_json(&report)?))
}

/// Serves until Python is interrupted, or SIGTERM arrives. `ready` is called with the address first.
#[pyfunction]
pub fn serve(
    path: PathBuf,
    options: &str,
    ready: &Bound<'_, PyAny>,
    callback: &Bound<'_, PyAny>,
) -> PyResult<()> {
    let options = Keywords::parse(options)?.serving()?;
    let server = detached(ready.py(), || als_gpu::Server::bind(path, &options))?;
    server.stop_on_termination().map_err(exception)?;
    ready.call1((format!("http://{}", server.address()),))?;
    monitored(callback, |monitor| server.run(monitor))
}
