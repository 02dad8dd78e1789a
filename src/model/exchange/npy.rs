//! NumPy arrays of factors and biases, with each row's id in a CSV file.

use super::{Table, cells};
use crate::error::{Error, Result, bail};
use crate::{Model, Side, data::escape_cell};
use ndarray::{ArrayD, ArrayView1, ArrayView2, ArrayViewD};
use ndarray_npy::{ViewNpyExt, WriteNpyExt};
use std::{fs, io, path::Path};

pub const FILES: [[&str; 3]; 2] = [
    ["user_ids.csv", "user_factors.npy", "user_biases.npy"],
    ["item_ids.csv", "item_factors.npy", "item_biases.npy"],
];

pub fn write(model: &Model, folder: &Path) -> Result<()> {
    for (side, names) in Side::BOTH.into_iter().zip(FILES) {
        let [ids_path, factors_path, biases_path] = names.map(|name| folder.join(name));
        cells::write(model, &ids_path, ["id"], model.ids(side).map(|id| [escape_cell(id)]))?;
        let (factors, biases) = (model.factors(side), model.biases(side));
        let matrix = ArrayView2::from_shape((biases.len(), model.settings().rank), &factors)
            .expect("a row for each id");
        model.write_file(&factors_path, |out| matrix.write_npy(out).map_err(io::Error::other))?;
        model.write_file(&biases_path, |out| {
            ArrayView1::from(&biases).write_npy(out).map_err(io::Error::other)
        })?;
    }
    Ok(())
}

/// The numbers, row-major, of an array of either float type with `rows` rows.
fn numbers(path: &Path, rows: usize) -> Result<Vec<f64>> {
    // A view checks the header's shape against the bytes that are there before anything is allocated.
    let bytes = fs::read(path).map_err(|cause| Error::io("read", path, &cause))?;
    let single = ArrayViewD::<f32>::view_npy(&bytes).map(|array| array.mapv(f64::from));
    let array: ArrayD<f64> =
        match single.or_else(|_| ArrayViewD::view_npy(&bytes).map(|array| array.to_owned())) {
            Ok(array) => array,
            Err(cause) => bail!(Model, "{} is not an array of floats: {cause}; export again", path.display()),
        };
    if array.shape().first() != Some(&rows) {
        bail!(
            Model,
            "{} has the shape {:?}, but there are {rows} ids; export again",
            path.display(),
            array.shape()
        );
    }
    Ok(array.iter().copied().collect())
}

pub fn read(folder: &Path) -> Result<[Table; 2]> {
    let mut tables = [Table::default(), Table::default()];
    for (table, names) in tables.iter_mut().zip(FILES) {
        let [ids, factors, biases] = names.map(|name| folder.join(name));
        cells::read(&ids, &["id"], |line| {
            table.ids.push(&line.text(0));
            Ok(())
        })?;
        table.factors = numbers(&factors, table.ids.len())?;
        table.biases =
            if biases.exists() { numbers(&biases, table.ids.len())? } else { vec![0.0; table.ids.len()] };
    }
    Ok(tables)
}
