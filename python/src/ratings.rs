//! Ratings on their way from Python to a job.

use crate::options::Keywords;
use crate::runtime::{detached, monitored};
use als_gpu::internals::data::Times;
use numpy::{Element, PyReadonlyArray1};
use pyo3::{exceptions::PyValueError, prelude::*};
use std::path::PathBuf;

/// A copy of an array, which stays valid once the GIL is released.
pub fn copied<T: Element + Copy>(array: &PyReadonlyArray1<'_, T>) -> Vec<T> {
    array.as_array().to_vec()
}

/// Ratings for one job, which takes them so that it can reuse their memory.
#[pyclass]
pub struct Ratings(Option<als_gpu::Ratings>);

impl Ratings {
    pub fn take(&mut self) -> PyResult<als_gpu::Ratings> {
        self.0.take().ok_or_else(|| PyValueError::new_err("these ratings have been used"))
    }
}

/// Distinct ids, and each rating's index into them.
type Coded<'py> = (Vec<String>, PyReadonlyArray1<'py, u32>);

#[pymethods]
impl Ratings {
    #[staticmethod]
    fn read(path: PathBuf, options: &str, callback: &Bound<'_, PyAny>) -> PyResult<Self> {
        let options = Keywords::parse(options)?.reading()?;
        monitored(callback, |monitor| als_gpu::Ratings::read(path, &options, monitor)).map(Some).map(Self)
    }

    #[staticmethod]
    fn from_codes(
        py: Python<'_>,
        users: Coded<'_>,
        items: Coded<'_>,
        values: Option<PyReadonlyArray1<'_, f32>>,
        millis: Option<PyReadonlyArray1<'_, i64>>,
    ) -> PyResult<Self> {
        let [users, items] = [users, items].map(|(ids, codes)| (ids.into_iter().collect(), copied(&codes)));
        let (values, times) = (
            values.as_ref().map(copied),
            millis.map_or(Times::Absent, |millis| Times::Known(copied(&millis))),
        );
        detached(py, || als_gpu::Ratings::from_codes(users, items, values, times)).map(Some).map(Self)
    }

    fn set_titles(&mut self, titles: Vec<(String, String)>) {
        if let Some(ratings) = &mut self.0 {
            ratings.set_titles(titles);
        }
    }
}

/// What a column of this name usually holds, and how sure that is: the higher, the surer.
#[pyfunction]
pub fn column_role(name: &str) -> Option<(&'static str, u8)> {
    als_gpu::internals::data::column_role(name)
}
