//! An opened file: out of its gzip, with its first bytes to look at.

use crate::data::escape_cell;
use crate::error::HumanBytes;
use crate::error::{Error, ErrorKind, Result, bail};
use crate::system::limits::{FREE_EXPANSION, MAX_EXPANSION};
use flate2::read::MultiGzDecoder;
use std::cell::Cell;
use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::Path;
use std::rc::Rc;

/// How many bytes are read to tell the format.
const HEAD: u64 = 1024;

pub struct Opened<'a> {
    /// What messages call it.
    pub name: String,
    /// The first bytes, which `stream` still gives.
    pub head: Vec<u8>,
    pub stream: Box<dyn Read + 'a>,
    /// The same bytes as a file, if they are one.
    file: Option<File>,
}

impl<'a> Opened<'a> {
    pub fn at(path: &Path) -> Result<Self> {
        Self::from_file(shown(path), File::open(path).map_err(|cause| Error::io("read", path, &cause))?)
    }

    pub fn from_file(name: String, mut file: File) -> Result<Self> {
        // A pipe cannot be rewound, and is read as any other stream.
        let seekable = file.metadata().is_ok_and(|about| about.is_file()) && file.rewind().is_ok();
        let twin = file.try_clone().ok().filter(|_| seekable);
        let (opened, unpacked) = Self::unpack(name, Box::new(file), None)?;
        Ok(Self { file: twin.filter(|_| !unpacked), ..opened })
    }

    pub fn new(name: String, stream: Box<dyn Read + 'a>) -> Result<Self> {
        Ok(Self::unpack(name, stream, None)?.0)
    }

    /// A member of an archive, where it takes `packed` bytes.
    pub fn packed(name: String, stream: impl Read + 'a, packed: u64) -> Result<Self> {
        Ok(Self::unpack(name, Box::new(Bounded::new(stream, Rc::new(packed.into()))), Some(packed))?.0)
    }

    /// Takes off a layer of gzip, if there is one, and says whether there was.
    fn unpack(name: String, stream: Box<dyn Read + 'a>, packed: Option<u64>) -> Result<(Self, bool)> {
        let opened = Self::peek(name, stream)?;
        if !is_gzip(&opened.head) {
            return Ok((opened, false));
        }
        // The limit on expansion is relative to the outermost layer's size, so that nested layers cannot multiply it.
        let consumed = Rc::new(Cell::new(0));
        let decoder = MultiGzDecoder::new(Counted(opened.stream, consumed.clone()));
        let opened = Self::peek(
            opened.name,
            Box::new(Bounded::new(decoder, packed.map_or(consumed, |n| Rc::new(n.into())))),
        )?;
        if is_gzip(&opened.head) {
            bail!(Data, "{} is compressed twice; unpack it once first", opened.name);
        }
        Ok((opened, true))
    }

    fn peek(name: String, mut stream: Box<dyn Read + 'a>) -> Result<Self> {
        let mut head = Vec::new();
        stream.by_ref().take(HEAD).read_to_end(&mut head).map_err(|cause| failure(&name, &cause))?;
        Ok(Self { name, stream: Box::new(Cursor::new(head.clone()).chain(stream)), head, file: None })
    }

    /// The number of bytes, if they are a file's.
    pub fn size(&self) -> Option<u64> {
        Some(self.file.as_ref()?.metadata().ok()?.len())
    }

    /// The bytes as a file, for formats that are read from their end. A stream is copied to a
    /// temporary one.
    pub fn into_file(mut self) -> Result<File> {
        if let Some(file) = self.file {
            return Ok(file);
        }
        let mut file =
            tempfile::tempfile().map_err(|cause| Error::io("write in", &std::env::temp_dir(), &cause))?;
        io::copy(&mut self.stream, &mut file).map_err(|cause| failure(&self.name, &cause))?;
        Ok(file)
    }
}

pub fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
}

/// A path as it goes into a message. One from a folder or an archive may hold anything.
pub fn shown(path: &Path) -> String {
    let text = path.to_string_lossy();
    if text.contains(char::is_control) { escape_cell(&text).into_owned() } else { text.into_owned() }
}

fn is_gzip(head: &[u8]) -> bool {
    head.starts_with(b"\x1f\x8b")
}

/// A failure to read a stream, without its name.
pub fn read_error(cause: &io::Error) -> Error {
    use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
    match (cause.get_ref().and_then(|inner| inner.downcast_ref::<Error>()), cause.kind()) {
        (Some(ours), _) => ours.clone(),
        (None, InvalidData | InvalidInput | UnexpectedEof) => Error::new(
            ErrorKind::Data,
            format!("it is cut off or damaged ({cause}); fetch or export it again"),
        ),
        (None, _) => Error::new(ErrorKind::Io, format!("reading failed: {cause}")),
    }
}

pub(super) fn failure(name: &str, cause: &io::Error) -> Error {
    let error = read_error(cause);
    Error::new(error.kind(), format!("{name}: {error}"))
}

/// Counts the bytes that are read through it.
struct Counted<R>(R, Rc<Cell<u64>>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&bytes| self.1.set(self.1.get() + bytes as u64))
    }
}

/// Decompressed bytes, which fail once they outgrow their packed size by more than the limit.
struct Bounded<R> {
    inner: R,
    packed: Rc<Cell<u64>>,
    unpacked: u64,
}

impl<R> Bounded<R> {
    fn new(inner: R, packed: Rc<Cell<u64>>) -> Self {
        Self { inner, packed, unpacked: 0 }
    }
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.inner.read(buffer)?;
        self.unpacked += bytes as u64;
        check_expansion(self.packed.get(), self.unpacked).map_err(io::Error::other)?;
        Ok(bytes)
    }
}

pub(super) fn check_expansion(packed: u64, unpacked: u64) -> Result<()> {
    if unpacked > FREE_EXPANSION.max(packed.saturating_mul(MAX_EXPANSION)) {
        bail!(
            Limit,
            "{} unpack to over {}, past the limit of {} or {MAX_EXPANSION} times the packed size; if it is \
             really ratings, unpack it first",
            HumanBytes(packed),
            HumanBytes(unpacked),
            HumanBytes(FREE_EXPANSION)
        );
    }
    Ok(())
}
