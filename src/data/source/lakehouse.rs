//! Refusing the folders of Delta Lake, Hudi and Iceberg tables.
//!
//! Their Parquet files keep rows that were deleted or overwritten, and only the table's log says which.

use crate::data::files::{Entry, Listing, shown};
use crate::error::{Result, bail};
use std::path::Path;

/// Fails if `folder` is such a table, which messages call `name`.
pub fn refuse(listing: &dyn Listing, folder: &Path, name: &str) -> Result<()> {
    let Some((format, reader)) = format_of(listing, folder) else { return Ok(()) };
    bail!(
        Data,
        "{name} holds a table of {format}, whose files may keep deleted rows; export its current rows to one \
         Parquet or CSV file, or in Python pass the table that {reader} gives"
    )
}

/// Fails if `folder` is a partition of such a table, or Iceberg's `data` folder.
pub fn refuse_around(listing: &dyn Listing, mut folder: &Path) -> Result<()> {
    while let Some(parent) = folder.parent() {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        // Hudi's partitions may have any names, so it marks each of them.
        let is_hudi = || has(listing, folder, |name| name.starts_with(".hoodie_partition_metadata"));
        if is_hudi() {
            return folder.ancestors().try_for_each(|above| refuse(listing, above, &shown(above)));
        }
        if name != "data" && !name.contains('=') {
            break;
        }
        refuse(listing, parent, &shown(parent))?;
        folder = parent;
    }
    Ok(())
}

/// The format's name, and the Python call that reads its tables.
fn format_of(listing: &dyn Listing, folder: &Path) -> Option<(&'static str, &'static str)> {
    let mut subfolders = listing.list(folder).ok()?.into_iter().filter(|entry| entry.is_folder);
    subfolders.find_map(|Entry { path, .. }| match path.file_name()?.to_str()? {
        "_delta_log" => Some(("Delta Lake", "polars.read_delta")),
        ".hoodie" => Some(("Apache Hudi", "Spark's Hudi reader")),
        "metadata" if has(listing, &path, |name| name.contains(".metadata.json")) => {
            Some(("Apache Iceberg", "polars.scan_iceberg(...).collect()"))
        }
        _ => None,
    })
}

fn has(listing: &dyn Listing, folder: &Path, test: impl Fn(&str) -> bool) -> bool {
    let entries = listing.list(folder).unwrap_or_default();
    entries.iter().any(|entry| test(&entry.path.file_name().unwrap_or_default().to_string_lossy()))
}
