//! Sparse matrices that SciPy saved. Rows are users and columns are items, numbered from 0.

use super::arrow::read_batches;
use crate::data::{files::Archive, table::Collector};
use crate::error::{Result, bail, quoted};
use crate::system::limits::check_memory;
use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use ndarray::ArrayViewD;
use ndarray_npy::ViewNpyExt;
use std::sync::Arc;

pub fn read(mut archive: Archive, name: &str, collector: &mut Collector<'_>) -> Result<()> {
    check_memory(6 * archive.unpacked_size()?, &format!("reading {name}"))?;
    let Some(format) = archive.bytes("format.npy")? else {
        bail!(
            Data,
            "{name} holds dense NumPy arrays; write a sparse matrix with scipy.sparse.save_npz, or a CSV file"
        );
    };
    // The name follows the array's header, as bytes or as UTF-32.
    let format = format.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
    let format: String =
        format.iter().filter(|byte| byte.is_ascii_alphabetic()).map(|&byte| char::from(byte)).collect();
    let mut array = |member: &str| {
        Result::<_>::Ok(archive.bytes(&format!("{member}.npy"))?.and_then(|bytes| numbers(&bytes)))
    };
    let values = array("data")?;
    let places = match format.as_str() {
        "csr" => {
            array("indptr")?.and_then(|starts| spread(&starts, values.as_ref()?.len())).zip(array("indices")?)
        }
        "csc" => {
            array("indices")?.zip(array("indptr")?.and_then(|starts| spread(&starts, values.as_ref()?.len())))
        }
        "coo" => match array("coords")? {
            Some(mut rows) => Some(rows.split_off(rows.len() / 2)).map(|columns| (rows, columns)),
            None => array("row")?.zip(array("col")?),
        },
        _ => bail!(Data, "{name} is a sparse matrix in {} form; save it after tocsr()", quoted(&format)),
    };
    let inside = |indices: &[f64], size: f64| indices.iter().all(|index| (0.0..size).contains(index));
    let mut entries: Vec<(i64, i64, f64)> = match (places, values, array("shape")?.as_deref()) {
        (Some((rows, columns)), Some(values), Some(&[height, width]))
            if [rows.len(), columns.len()] == [values.len(); 2]
                && inside(&rows, height)
                && inside(&columns, width) =>
        {
            (0..values.len()).map(|at| (rows[at] as i64, columns[at] as i64, values[at])).collect()
        }
        _ => bail!(Data, "{name} is not a whole two-dimensional matrix of real numbers; save it again"),
    };
    // To SciPy, an entry that comes twice is the sum of the two.
    entries.sort_by_key(|entry| (entry.0, entry.1));
    entries.dedup_by(|later, first| {
        let same = (later.0, later.1) == (first.0, first.1);
        first.2 += if same { later.2 } else { 0.0 };
        same
    });
    let columns: [(&str, ArrayRef); 3] = [
        ("user", Arc::new(Int64Array::from_iter_values(entries.iter().map(|entry| entry.0)))),
        ("item", Arc::new(Int64Array::from_iter_values(entries.iter().map(|entry| entry.1)))),
        ("rating", Arc::new(Float64Array::from_iter_values(entries.iter().map(|entry| entry.2)))),
    ];
    drop(entries);
    read_batches(
        name,
        "a SciPy matrix (numbered from 0)",
        [RecordBatch::try_from_iter(columns)].into_iter(),
        collector,
    )
}

/// An array of any real type.
fn numbers(npy: &[u8]) -> Option<Vec<f64>> {
    macro_rules! first_of {
        ($($kind:ty),+) => {
            None$(.or_else(|| Some(ArrayViewD::<$kind>::view_npy(npy).ok()?.iter().map(|&n| n as f64).collect())))+
        };
    }
    let truths = || Some(ArrayViewD::<bool>::view_npy(npy).ok()?.iter().map(|&truth| truth.into()).collect());
    first_of!(f64, f32, i64, i32, i16, i8, u64, u32, u16, u8).or_else(truths)
}

/// Expands the offsets of a CSR or CSC matrix (`starts`) into the row or column of each of its `entries`.
fn spread(starts: &[f64], entries: usize) -> Option<Vec<f64>> {
    let whole =
        starts.first() == Some(&0.0) && starts.last() == Some(&(entries as f64)) && starts.is_sorted();
    let line = |(line, span): (usize, &[f64])| std::iter::repeat_n(line as f64, (span[1] - span[0]) as usize);
    whole.then(|| starts.windows(2).enumerate().flat_map(line).collect())
}
