//! Arrow's own files (Feather version 2) and streams.

use super::record_batches::{self, Batches, failure};
use crate::data::{files::Opened, table::Collector};
use crate::error::Result;
use arrow_array::RecordBatch;
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::ArrowError;

const FORMAT: &str = "Arrow";

pub fn read(file: Opened<'_>, collector: &mut Collector<'_>) -> Result<()> {
    let name = file.name.clone();
    let failed = |cause| failure(&name, FORMAT, cause);
    match file.head.starts_with(b"ARROW1") {
        true => {
            let batches = FileReader::try_new_buffered(file.into_file()?, None).map_err(failed)?;
            read_batches(&name, FORMAT, batches, collector)
        }
        false => {
            read_batches(&name, FORMAT, StreamReader::try_new(file.stream, None).map_err(failed)?, collector)
        }
    }
}

/// Reads a table whose rows come once, with all their columns.
pub fn read_batches(
    name: &str,
    format: &str,
    batches: impl Iterator<Item = Result<RecordBatch, ArrowError>>,
    collector: &mut Collector<'_>,
) -> Result<()> {
    let mut batches = batches.filter(|batch| !batch.as_ref().is_ok_and(|batch| batch.num_rows() == 0));
    let Some(head) = batches.next() else { return Ok(()) };
    let head = head.map_err(|cause| failure(name, format, cause))?;
    let all = std::iter::once(Ok(head.clone())).chain(batches);
    let project = |roots: &[usize]| {
        let roots = roots.to_vec();
        Ok(all.map(move |batch| batch?.project(&roots)))
    };
    record_batches::read(Batches { name, format, head, uuids: Vec::new(), project }, collector)
}
