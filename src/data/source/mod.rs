//! Where bytes come from: files, folders, archives, standard input and downloads.

mod archive;
mod download;
mod locate;
mod stream;

pub(super) use archive::{Archive, is_zip};
pub use download::Store;
pub(super) use stream::{Opened, read_error};

use super::table::{Collector, Kind, Request, Table};
use super::{escape_cell, formats};
use crate::error::{Error, Result, bail, grouped};
use crate::monitor::Monitor;
use locate::{Entry, Found, Listing};
use std::path::{Path, PathBuf};

/// A table's files, and the titles that go with them.
pub(super) struct Source {
    /// What messages call it.
    pub name: String,
    place: Place,
    found: Found,
}

enum Place {
    /// Files on disk, by their own paths.
    Disk,
    Archive(Archive),
    /// One stream, until it has been read.
    Stream(Option<Opened<'static>>),
}

impl Source {
    /// Finds the files of a table of `kind` at `path`, which may be `-`.
    pub fn open(path: &Path, kind: Kind) -> Result<Self> {
        if path == Path::new("-") {
            if std::io::IsTerminal::is_terminal(&std::io::stdin()) {
                bail!(Data, "standard input is a terminal; pipe the data in, or give a file");
            }
            return Self::from_stream(
                Opened::new("standard input".into(), Box::new(std::io::stdin()))?,
                kind,
            );
        }
        if path.is_dir() {
            let found = locate::in_folder(&Disk, path, kind, &shown(path))?;
            let name = if let [only] = &found.parts[..] { shown(only) } else { shown(path) };
            // A folder's one file may itself be an archive.
            return match &found.parts[..] {
                [only] => Self::open(only, kind).map(|source| source.or_titles(found.titles)),
                _ => Ok(Self { name, place: Place::Disk, found }),
            };
        }
        let source = Self::from_stream(Opened::at(path)?, kind)?;
        Ok(source.or_titles(locate::titles_beside(&Disk, path)))
    }

    #[cfg(feature = "internals")]
    pub fn from_bytes(bytes: Vec<u8>, kind: Kind) -> Result<Self> {
        Self::from_stream(Opened::new("the input".into(), Box::new(std::io::Cursor::new(bytes)))?, kind)
    }

    fn from_stream(opened: Opened<'static>, kind: Kind) -> Result<Self> {
        let (name, mut opened) = (opened.name.clone(), opened);
        if is_zip(&opened.head) {
            let archive = Archive::open(opened.into_file()?, &name)?;
            if !archive.is_workbook() {
                let found = locate::in_folder(&archive, Path::new(""), kind, &name)?;
                let name = if let [only] = &found.parts[..] { archive.member_name(only) } else { name };
                return Ok(Self { name, place: Place::Archive(archive), found });
            }
            opened = Opened::from_file(name.clone(), archive.into_file())?;
        }
        Ok(Self { name, place: Place::Stream(Some(opened)), found: Found::default() })
    }

    fn or_titles(mut self, titles: Option<PathBuf>) -> Self {
        if let Place::Stream(_) = self.place {
            self.found.titles = titles.or(self.found.titles);
        }
        self
    }

    /// Reads the table.
    pub fn read(&mut self, request: &Request, monitor: &dyn Monitor) -> Result<Table> {
        let mut collector = Collector::new(request, monitor);
        if let Place::Stream(stream) = &mut self.place {
            stream.take().map_or(Ok(()), |opened| formats::read(opened, &mut collector))?;
        }
        for part in &self.found.parts {
            monitor.check()?;
            formats::read(self.place.open(part)?, &mut collector)?;
        }
        match self.found.parts.len() {
            0 | 1 => collector.finish(&self.name),
            parts => collector.finish(&format!("{} ({} parts)", self.name, grouped(parts))),
        }
    }

    /// Reads the titles that were found with the table, if any, and gives their file's name.
    pub fn read_titles(
        &mut self,
        request: &Request,
        monitor: &dyn Monitor,
    ) -> Option<(String, Result<Table>)> {
        let path = self.found.titles.as_ref()?;
        let (name, mut collector) = (shown(Path::new(path.file_name()?)), Collector::new(request, monitor));
        let read = self.place.open(path).and_then(|opened| formats::read(opened, &mut collector));
        let table = read.and_then(|()| collector.finish(&name));
        Some((name, table))
    }
}

impl Place {
    fn open(&mut self, path: &Path) -> Result<Opened<'_>> {
        match self {
            Self::Archive(archive) => archive.member(path),
            Self::Disk | Self::Stream(_) => Opened::at(path),
        }
    }
}

/// A path as it goes into a message. One from a folder or an archive may hold anything.
pub(super) fn shown(path: &Path) -> String {
    let text = path.to_string_lossy();
    if text.contains(char::is_control) { escape_cell(&text).into_owned() } else { text.into_owned() }
}

struct Disk;

impl Listing for Disk {
    fn list(&self, folder: &Path) -> Result<Vec<Entry>> {
        let failed = |cause| Error::io("read", folder, &cause);
        let entries = std::fs::read_dir(if folder.as_os_str().is_empty() { Path::new(".") } else { folder });
        let entry = |entry: std::io::Result<std::fs::DirEntry>| {
            let entry = entry.map_err(failed)?;
            let is_folder = entry
                .file_type()
                .is_ok_and(|kind| kind.is_dir() || (kind.is_symlink() && entry.path().is_dir()));
            Ok(Entry { path: folder.join(entry.file_name()), is_folder })
        };
        entries.map_err(failed)?.map(entry).collect()
    }
}
