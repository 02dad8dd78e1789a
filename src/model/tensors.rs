//! Strings, sparse rows and vectors as tensors, whole or in part.

use super::container::{Reader, Tensor};
use crate::ids::{Ids, Texts};
use crate::{Result, linalg::Factors, sparse::Rows};
use std::io::{Read, Seek};
use std::ops::Range;

pub fn matrix<'a>(name: &str, vectors: &'a Factors) -> Tensor<'a> {
    Tensor::matrix(name, vectors.values(), vectors.width())
}

pub fn of_texts<'a>(name: &str, texts: &'a Texts) -> [Tensor<'a>; 2] {
    [
        Tensor::offsets(&format!("{name}_ends"), texts.parts().1),
        Tensor::vector(name, texts.parts().0.as_bytes()),
    ]
}

/// `columns` is what the rows' columns are called.
pub fn of_rows<'a>(name: &str, columns: &str, rows: &'a Rows) -> [Tensor<'a>; 3] {
    [
        Tensor::offsets(&format!("{name}_offsets"), rows.offsets()),
        Tensor::vector(&format!("{name}_{columns}"), rows.indices()),
        Tensor::vector(&format!("{name}_values"), rows.values()),
    ]
}

/// Some of the rows that [`of_rows`] wrote, which have `count` columns.
pub fn rows(
    file: &mut Reader<'_, impl Read + Seek>,
    name: &str,
    columns: &str,
    rows: Range<usize>,
    count: usize,
) -> Result<Rows> {
    let (entries, offsets) = rebased(file.part(&format!("{name}_offsets"), rows.start..rows.end + 1)?);
    let (indices, values) = (
        file.part(&format!("{name}_{columns}"), entries.clone())?,
        finite(file, &format!("{name}_values"), entries)?,
    );
    Rows::from_parts(count, offsets, indices, values)
        .ok_or_else(|| file.damaged(&format!("its {name} is malformed")))
}

/// The span that `offsets` covers, and the offsets from its start. Disorder is left for the
/// constructors that check it.
pub fn rebased(offsets: Vec<u64>) -> (Range<usize>, Vec<usize>) {
    let span = offsets[0] as usize..offsets[offsets.len() - 1] as usize;
    (span.clone(), offsets.into_iter().map(|offset| (offset as usize).wrapping_sub(span.start)).collect())
}

pub fn finite(
    file: &mut Reader<'_, impl Read + Seek>,
    name: &str,
    elements: Range<usize>,
) -> Result<Vec<f32>> {
    let values: Vec<f32> = file.part(name, elements)?;
    match values.chunks(256).all(|some| some.iter().fold(true, |all, value| all & value.is_finite())) {
        true => Ok(values),
        false => Err(file.damaged(&format!("its {name} are not all finite"))),
    }
}

pub fn texts(file: &mut Reader<'_, impl Read + Seek>, name: &str, rows: Range<usize>) -> Result<Texts> {
    let mut offsets = if rows.start == 0 { vec![0] } else { Vec::new() };
    offsets.extend(file.part::<u64>(&format!("{name}_ends"), rows.start.saturating_sub(1)..rows.end)?);
    let (bytes, mut ends) = rebased(offsets);
    ends.remove(0);
    let text = String::from_utf8(file.part(name, bytes)?).ok();
    text.and_then(|text| Texts::from_parts(text, ends))
        .ok_or_else(|| file.damaged(&format!("its {name} are malformed")))
}

pub fn ids(file: &mut Reader<'_, impl Read + Seek>, name: &str, rows: Range<usize>) -> Result<Ids> {
    let ids = Ids::from_sorted(texts(file, name, rows)?);
    ids.ok_or_else(|| file.damaged(&format!("its {name} are out of order")))
}
