//! The formats that are not text. Each rests on a library, which may panic at a damaged file.

mod arrow;
mod npz;
mod parquet;
mod record_batches;
mod workbook;

use crate::data::files::{Archive, Opened};
use crate::data::table::Collector;
use crate::error::{Result, bail};

pub fn read(file: Opened<'_>, collector: &mut Collector<'_>) -> Result<()> {
    let name = file.name.clone();
    let contained = |noun: &str, outcome: Option<Result<()>>| {
        outcome.unwrap_or_else(|| bail!(Data, "{name} is a damaged {noun}; export it again"))
    };
    use crate::system::panics::contain;
    match file.head[..] {
        [b'P', b'A', ..] => {
            contained("Parquet file", contain(|| parquet::read(file.into_file()?, &name, collector)))
        }
        [b'P', b'K', ..] => match Archive::open(file.into_file()?, &name)? {
            archive if archive.is_workbook() => {
                contained("workbook", contain(|| workbook::read(archive, &name, collector)))
            }
            archive if archive.is_one_table() => {
                contained("npz file", contain(|| npz::read(archive, &name, collector)))
            }
            _ => bail!(
                Data,
                "{name} is an archive inside another, or not an xlsx workbook; unpack it or save it as CSV"
            ),
        },
        _ => contained("Arrow file", contain(|| arrow::read(file, collector))),
    }
}
