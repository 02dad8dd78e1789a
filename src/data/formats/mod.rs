//! The file formats. Each is known by its content, and hands its rows to a [`Collector`].

#[cfg(feature = "formats")]
mod binary;
mod delimited;
mod json;
mod matrix_market;
mod netflix;
mod sniff;

use super::fault::Fault;
use super::files::{Opened, is_zip};
use super::table::{Collector, Origin};
use super::text::{self, Blocks};
use crate::error::{Error, Result, bail};

/// Formats that are not read, by their first bytes, with what to do instead.
const FOREIGN: [(&[u8], &str); 12] = [
    (b"BZh91AY", "is compressed with bzip2; unpack it, or pipe it in as -"),
    (b"\xfd7zXZ\0", "is compressed with xz; unpack it, or pipe it in as -"),
    (b"\x28\xb5\x2f\xfd", "is compressed with zstd; unpack it, or pipe it in as -"),
    (b"7z\xbc\xaf", "is a 7z archive; unpack it"),
    (b"\xd0\xcf\x11\xe0", "is an old or password-protected Excel file; save it as xlsx or CSV"),
    (b"SQLite format 3", "is an SQLite database; export the table as CSV"),
    (b"FEA1", "is a Feather file of version 1; write it as version 2, or as Parquet"),
    (
        b"\x93NUMPY",
        "is a dense NumPy array; write it as CSV, or as a sparse matrix with scipy.sparse.save_npz",
    ),
    (b"version https://git-lfs", "is a Git LFS pointer, not the data; run `git lfs pull`"),
    (b"<!doctype", "is a web page, not the data; download the file itself"),
    (b"<html", "is a web page, not the data; download the file itself"),
    (b"<?xml", "is XML; export it as CSV"),
];

/// Whether a file starts as a model does: with a small 64-bit length, and then a JSON object.
pub(crate) fn starts_as_model(head: &[u8]) -> bool {
    head.get(4..10) == Some(b"\0\0\0\0{\"")
}

/// Reads one file, already out of any gzip or zip, into `collector`.
pub(super) fn read(file: Opened<'_>, collector: &mut Collector<'_>) -> Result<()> {
    let name = file.name.clone();
    let head = file.head.trim_ascii_start();
    let starts =
        |magic: &[u8]| head.get(..magic.len()).is_some_and(|start| start.eq_ignore_ascii_case(magic));
    if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| starts(magic)) {
        bail!(Data, "{name} {what}");
    }
    if file.head.get(257..263).is_some_and(|magic| magic == b"ustar\0" || magic == b"ustar ") {
        bail!(Data, "{name} is a tar archive; unpack it and give the folder");
    }
    if starts_as_model(&file.head) {
        bail!(
            Data,
            "{name} is a model, not data; give the ratings here, and a model to continue from with `init`"
        );
    }
    let binary = matches!(file.head[..], [b'P', b'A', b'R', b'1', ..0x20, ..] | [0xff, 0xff, 0xff, 0xff, ..]);
    if binary || file.head.starts_with(b"ARROW1\0\0") || is_zip(&file.head) {
        #[cfg(feature = "formats")]
        return binary::read(file, collector);
        #[cfg(not(feature = "formats"))]
        bail!(Data, "{name} is not text, and this build lacks the \"formats\" feature; write it as CSV");
    }

    let size = file.size();
    let (stream, encoding) = text::decode(file.stream, &file.head, collector.request.encoding, &name)?;
    let format =
        encoding.filter(|&e| e != encoding_rs::UTF_8).map_or(String::new(), |e| format!("{} ", e.name()));
    let bytes = size.filter(|_| format.is_empty());
    let origin =
        Origin { name, format, bytes, unit: "line", decoded: encoding.is_some(), ..Origin::default() };
    let mut blocks = Blocks::new(stream);
    let head = blocks.peek_bytes().map_err(|fault| in_file(fault, &origin))?;
    let read = match collector.request.delimiter {
        _ if matrix_market::matches(head) => matrix_market::read,
        None if json::matches(head) => json::read,
        None if netflix::matches(head) => netflix::read,
        _ => delimited::read,
    };
    read(blocks, origin, collector)
}

/// A fault met before the first block, as an error.
fn in_file(fault: Fault, origin: &Origin) -> Error {
    let place =
        if fault.line == 0 { origin.name.clone() } else { format!("{}, line {}", origin.name, fault.line) };
    Fault { place, ..fault }.into_error()
}
