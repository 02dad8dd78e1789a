//! Cutting a stream of text into blocks of whole records, so that each can be read alone.

use super::Dialect;
use crate::data::{fault::Fault, row::Row};
use crate::error::HumanBytes;
use crate::system::limits::{MAX_LINE, check_memory};
use std::io::{self, Read};
use std::sync::{Arc, Mutex};

/// The usual size of a block: small enough to stay in a core's cache.
pub const BLOCK: usize = 256 << 10;

/// A stream of text with some of it read ahead.
pub struct Blocks<'a> {
    stream: Box<dyn Read + 'a>,
    ahead: Vec<u8>,
    ended: bool,
    spare: Spare,
}

/// The memory of finished blocks. Using it again is faster than touching fresh pages.
type Spare = Arc<Mutex<Vec<Vec<u8>>>>;

/// Whole records.
pub struct Block {
    text: Vec<u8>,
    spare: Spare,
}

impl std::ops::Deref for Block {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.text
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if let (Ok(mut spare), BLOCK) = (self.spare.lock(), self.text.capacity()) {
            spare.push(std::mem::take(&mut self.text));
        }
    }
}

impl<'a> Blocks<'a> {
    pub fn new(stream: Box<dyn Read + 'a>) -> Self {
        Self { stream, ahead: Vec::new(), ended: false, spare: Spare::default() }
    }

    /// The whole lines at the front, about a block of them. They are not taken.
    pub fn peek(&mut self) -> Result<&[u8], Fault> {
        let end = self.cut(None)?;
        Ok(&self.ahead[..end])
    }

    /// The text at the front, which may end anywhere. It is not taken.
    pub fn peek_bytes(&mut self) -> Result<&[u8], Fault> {
        self.fill(BLOCK)?;
        Ok(&self.ahead)
    }

    /// Drops `bytes` of what was peeked at.
    pub fn skip(&mut self, bytes: usize) {
        self.ahead.drain(..bytes);
    }

    /// The next block. With a `dialect`, it does not end inside quotes.
    pub fn next(&mut self, dialect: Option<&Dialect>) -> Result<Option<Block>, Fault> {
        let end = self.cut(dialect)?;
        if end == 0 {
            return Ok(None);
        }
        let spare = self.spare.lock().ok().and_then(|mut spare| spare.pop());
        let mut rest = spare.unwrap_or_else(|| Vec::with_capacity(if self.ended { 0 } else { BLOCK }));
        rest.clear();
        rest.extend_from_slice(&self.ahead[end..]);
        self.ahead.truncate(end);
        Ok(Some(Block { text: std::mem::replace(&mut self.ahead, rest), spare: self.spare.clone() }))
    }

    /// All that is left.
    pub fn rest(&mut self) -> Result<Vec<u8>, Fault> {
        while !self.ended {
            self.fill((2 * self.ahead.len()).max(BLOCK))?;
        }
        Ok(std::mem::take(&mut self.ahead))
    }

    /// Reads until `size` bytes are ahead, or the stream ends.
    fn fill(&mut self, size: usize) -> Result<(), Fault> {
        let wanted = size.saturating_sub(self.ahead.len());
        if self.ended || wanted == 0 {
            return Ok(());
        }
        if size > BLOCK {
            check_memory(3 * size as u64, "a long record")
                .map_err(|error| Fault::limit(0, error.to_string()))?;
        }
        self.ahead.reserve_exact(wanted);
        let read =
            self.stream.by_ref().take(wanted as u64).read_to_end(&mut self.ahead).map_err(unreadable)?;
        self.ended = read < wanted;
        Ok(())
    }

    /// Reads ahead as far as need be, and gives the end of the last whole record.
    fn cut(&mut self, dialect: Option<&Dialect>) -> Result<usize, Fault> {
        let mut size = BLOCK;
        loop {
            self.fill(size)?;
            let text = &self.ahead;
            let first_end = memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len());
            if first_end > MAX_LINE {
                let limit = HumanBytes(MAX_LINE as u64);
                return Err(Fault::limit(
                    1,
                    format!("the line is longer than the limit of {limit}; is this a table?"),
                ));
            }
            if self.ended {
                return Ok(text.len());
            }
            // A final CR may be the first half of CR LF.
            let settled = text.strip_suffix(b"\r").unwrap_or(text);
            let lines = &text[..memchr::memrchr2(b'\n', b'\r', settled).map_or(0, |at| at + 1)];
            let end = match dialect {
                Some(dialect) => whole_records(lines, dialect, text.len() > MAX_LINE),
                None => lines.len(),
            };
            if end > 0 {
                return Ok(end);
            }
            size = (2 * text.len()).min(MAX_LINE + 2).max(text.len() + 1);
        }
    }
}

/// The length of the complete records at the start of `lines`. If no more text may be read (`exhausted`), an
/// unclosed quote in the first record is taken as ordinary text.
fn whole_records(lines: &[u8], dialect: &Dialect, exhausted: bool) -> usize {
    let (mut at, mut row) = (0, Row::default());
    while let Some(quote) = memchr::memchr(b'"', &lines[at..]) {
        at += memchr::memrchr2(b'\n', b'\r', &lines[at..at + quote]).map_or(0, |end| end + 1);
        let split = dialect.split(lines, at, &mut row);
        if split.open_quote && !(exhausted && at == 0) {
            return at;
        }
        at = split.next;
    }
    lines.len()
}

fn unreadable(cause: io::Error) -> Fault {
    let error = crate::data::files::read_error(&cause);
    Fault { kind: error.kind(), ..Fault::new(0, error.to_string()) }
}

/// The number of line ends in `text`.
pub fn count_lines(text: &[u8]) -> u64 {
    memchr::memchr2_iter(b'\n', b'\r', text).filter(|&at| !text[at..].starts_with(b"\r\n")).count() as u64
}

/// The first line of `text` without its end, and its length with it.
pub fn first_line(text: &[u8]) -> (&[u8], usize) {
    match memchr::memchr2(b'\n', b'\r', text) {
        Some(end) => (&text[..end], end + 1 + usize::from(text[end..].starts_with(b"\r\n"))),
        None => (text, text.len()),
    }
}

/// The lines of `text`, without their ends.
pub fn lines(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (line, length) = Some(first_line(text)).filter(|_| !text.is_empty())?;
        text = &text[length..];
        Some(line)
    })
}
