//! Parquet. Only the columns in use are decoded.

use super::record_batches::{self, BLOCK, Batches, failure};
use crate::data::table::{Collector, SAMPLE_ROWS};
use crate::error::Result;
use crate::system::limits::check_memory;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::LogicalType;
use std::fs::File;

const FORMAT: &str = "Parquet";

pub fn read(file: File, name: &str, collector: &mut Collector<'_>) -> Result<()> {
    let failed = |cause| failure(name, FORMAT, cause);
    let metadata = ArrowReaderMetadata::load(&file, ArrowReaderOptions::new().with_skip_arrow_metadata(true))
        .map_err(failed)?;
    let groups = metadata.metadata().row_groups();
    let rows = groups.iter().fold(0_u64, |sum, group| sum.saturating_add(group.num_rows() as u64));
    check_memory(rows.saturating_mul(12), &format!("reading {name}"))?;
    let reader = || {
        let file = file.try_clone().map_err(|cause| failure(name, FORMAT, cause))?;
        Result::<_>::Ok(ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata.clone()))
    };
    let Some(head) = reader()?.with_batch_size(SAMPLE_ROWS).build().map_err(failed)?.next() else {
        return Ok(());
    };
    let head = head.map_err(|cause| failure(name, FORMAT, cause))?;
    let schema = metadata.parquet_schema();
    let uuids =
        schema.columns().iter().filter(|column| column.logical_type_ref() == Some(&LogicalType::Uuid));
    let uuids = uuids.map(|column| column.path().string()).collect();
    let project = |roots: &[usize]| {
        let used = ProjectionMask::roots(schema, roots.iter().copied());
        reader()?.with_projection(used).with_batch_size(BLOCK).build().map_err(failed)
    };
    record_batches::read(Batches { name, format: FORMAT, head, uuids, project }, collector)
}
