//! Getting from a file's bytes to UTF-8.
//!
//! A byte-order mark or `--encoding` decodes the whole stream. Otherwise it passes through as
//! bytes, and only those cells that are used and are not UTF-8 are taken as Windows-1252. So
//! clean files cost nothing, and neither does a column of reviews in some other code page.

use crate::error::{Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::io::Read;

/// `stream`, which starts with `head`, as UTF-8; and its encoding, if that is known.
pub fn decode<'a>(
    stream: Box<dyn Read + 'a>,
    head: &[u8],
    given: Option<&'static Encoding>,
    name: &str,
) -> Result<(Box<dyn Read + 'a>, Option<&'static Encoding>)> {
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        bail!(Data, "{name} is in UTF-32, which is not read; save it as UTF-8");
    }
    let marked = Encoding::for_bom(head).map(|(encoding, _)| encoding);
    let encoding = marked.or(given).or_else(|| unmarked_utf16(head));
    let controls = head.iter().filter(|byte| matches!(byte, 0 | 2..=8 | 0x0e..=0x19)).count();
    if encoding.is_none_or(|encoding| encoding == UTF_8) && controls > 2 && controls * 25 > head.len() {
        bail!(
            Data,
            "{name} is not text, nor any format that is read (gzip, zip, Parquet, xlsx); export it as CSV, \
             or give `encoding` if it is UTF-16"
        );
    }
    let mut builder = DecodeReaderBytesBuilder::new();
    builder.encoding(encoding.filter(|&encoding| encoding != UTF_8)).utf8_passthru(true).strip_bom(true);
    let stream = if encoding.is_some() { Box::new(builder.bom_override(true).build(stream)) } else { stream };
    Ok((stream, encoding))
}

/// UTF-16 shows itself by a zero beside most ASCII characters.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    [(UTF_16LE, 1), (UTF_16BE, 0)]
        .into_iter()
        .find(|&(_, high)| zeros(high) * 5 > head.len() && zeros(1 - high) * 20 < head.len())
        .map(|(encoding, _)| encoding)
}

/// A cell that is not UTF-8, if it passes for Western text.
///
/// Western words have a few accented letters among plain ones. Cyrillic, Greek and East Asian
/// code pages give long runs of high bytes, or bytes that Windows-1252 hardly uses.
pub fn decode_cell(cell: &[u8]) -> Option<String> {
    let rare = |byte: &u8| matches!(byte, 0x81..=0x83 | 0x86..=0x89 | 0x8d | 0x8f | 0x90 | 0x98 | 0x9d);
    let is_run = |run: &[u8]| run.len() >= 4 || (run.len() >= 2 && run.len() == cell.len());
    let foreign = |bytes: &[u8]| bytes.iter().any(rare) || bytes.split(u8::is_ascii).any(is_run);
    if !foreign(cell) && cell.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) {
        return Some(WINDOWS_1252.decode_without_bom_handling(cell).0.into_owned());
    }
    // UTF-8 with one stray byte, as when a file was edited on two systems.
    let strays: Vec<u8> = cell.utf8_chunks().flat_map(|chunk| chunk.invalid()).copied().collect();
    let is_latin = |c: char| c < '\u{180}' || ('\u{2010}'..'\u{2030}').contains(&c);
    let latin = cell.utf8_chunks().all(|chunk| chunk.valid().chars().all(is_latin));
    let mend = |chunk: std::str::Utf8Chunk<'_>| {
        format!("{}{}", chunk.valid(), WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0)
    };
    (latin && strays.len() == 1 && !rare(&strays[0])).then(|| cell.utf8_chunks().map(mend).collect())
}
