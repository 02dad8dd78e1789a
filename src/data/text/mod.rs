//! Text: its encoding, its division into blocks of whole records, and the fields of a record.

mod blocks;
mod encoding;
mod fields;

pub(super) use blocks::{BLOCK, Blocks, count_lines, first_line, lines};
pub(super) use encoding::{decode, decode_cell};
pub(super) use fields::{Delimiter, Dialect};
