//! Ratings on their way from Python to a job.

use crate::options::{Keywords, side};
use crate::runtime::{detached, monitored};
use numpy::{Element, PyReadonlyArray1};
use pyo3::{exceptions::PyValueError, prelude::*};
use std::path::PathBuf;

/// A copy of an array, which stays valid once the GIL is released.
pub fn copied<T: Element + Copy>(array: &PyReadonlyArray1<'_, T>) -> Vec<T> {
    array.as_array().to_vec()
}

/// Ratings for one job, which takes them so that it can reuse their memory. An update's may be none.
#[pyclass]
pub struct Ratings(pub Option<als_gpu::Ratings>);

impl Ratings {
    pub fn take(&mut self) -> PyResult<als_gpu::Ratings> {
        self.0.take().ok_or_else(|| PyValueError::new_err("these ratings have been used"))
    }
}

#[pymethods]
impl Ratings {
    #[staticmethod]
    fn read(path: PathBuf, options: &str, may_be_empty: bool, callback: &Bound<'_, PyAny>) -> PyResult<Self> {
        let options = Keywords::parse(options)?.reading()?;
        monitored(callback, |monitor| match may_be_empty {
            true => als_gpu::Ratings::read_if_any(path, &options, monitor),
            false => als_gpu::Ratings::read(path, &options, monitor).map(Some),
        })
        .map(Self)
    }

    /// The pairs in the `titles` file of these options.
    #[staticmethod]
    fn read_titles(
        options: &str,
        known: Vec<String>,
        callback: &Bound<'_, PyAny>,
    ) -> PyResult<Vec<(String, String)>> {
        let options = Keywords::parse(options)?.reading()?;
        monitored(callback, |monitor| options.read_titles(known.iter().map(String::as_str), monitor))
    }

    #[staticmethod]
    fn from_bytes(
        bytes: PyReadonlyArray1<'_, u8>,
        options: &str,
        may_be_empty: bool,
        callback: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        let (bytes, options) = (bytes.as_slice()?, Keywords::parse(options)?.reading()?);
        monitored(callback, |monitor| match may_be_empty {
            true => als_gpu::Ratings::from_bytes_if_any(bytes, &options, monitor),
            false => als_gpu::Ratings::from_bytes(bytes, &options, monitor).map(Some),
        })
        .map(Self)
    }

    /// Ratings by index into ids, which are taken exactly as they are.
    #[staticmethod]
    fn exact(
        users: Vec<String>,
        items: Vec<String>,
        rows: PyReadonlyArray1<'_, u32>,
        columns: PyReadonlyArray1<'_, u32>,
        values: PyReadonlyArray1<'_, f32>,
    ) -> PyResult<Self> {
        let (py, rows, columns, values) = (rows.py(), copied(&rows), copied(&columns), copied(&values));
        let build = || {
            let mut builder = als_gpu::RatingsBuilder::default();
            for ((&row, &column), &value) in rows.iter().zip(&columns).zip(&values) {
                // An index beyond the ids gives an empty one, which is refused.
                let [user, item] = [users.get(row as usize), items.get(column as usize)]
                    .map(|id| id.map_or("", String::as_str));
                builder.push(user, item, value)?;
            }
            builder.finish()
        };
        detached(py, build).map(Some).map(Self)
    }

    fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    #[staticmethod]
    fn is_better_named(name: &str, others: Vec<String>) -> bool {
        als_gpu::internals::data::is_better_named(name, &others)
    }

    fn id_columns(&self) -> [Option<&str>; 2] {
        self.0.as_ref().map(als_gpu::Ratings::id_columns).unwrap_or_default()
    }

    fn rename_items(&mut self, titles: Vec<(String, String)>) {
        if let Some(ratings) = &mut self.0 {
            ratings.rename_items(titles);
        }
    }

    fn set_titles(&mut self, titles: Vec<(String, String)>) {
        if let Some(ratings) = &mut self.0 {
            ratings.set_titles(titles);
        }
    }
}

/// A table of features.
#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub struct Features(pub als_gpu::Features);

#[pymethods]
impl Features {
    #[staticmethod]
    fn read(
        path: PathBuf,
        ratings: Option<PathBuf>,
        items: bool,
        options: &str,
        callback: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        let options = Keywords::parse(options)?.reading()?;
        let features = monitored(callback, |monitor| {
            let path = match ratings {
                Some(ratings) => als_gpu::Ratings::find_beside(ratings, path, monitor)?,
                None => path,
            };
            als_gpu::Features::read_with(path, side(items), &options, monitor)
        });
        features.map(Self)
    }

    #[staticmethod]
    fn from_bytes(
        bytes: PyReadonlyArray1<'_, u8>,
        items: bool,
        options: &str,
        callback: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        let bytes = bytes.as_slice()?;
        let options = Keywords::parse(options)?.reading()?;
        monitored(callback, |monitor| {
            als_gpu::Features::from_bytes_with(bytes, side(items), &options, monitor)
        })
        .map(Self)
    }
}
