//! Where a table comes from: a file, a folder, an archive, standard input, memory or a download.

#[cfg(feature = "download")]
mod download;
mod lakehouse;
mod locate;
mod part_names;
mod store;

pub use store::{Store, size_on_disk};

#[cfg(feature = "archives")]
use super::files::{Archive, is_zip};
use super::files::{Disk, Opened, shown};
use super::formats;
use super::table::{Collector, Kind, Request, Table};
use crate::error::{Result, bail, grouped};
use crate::monitor::Monitor;
use locate::Found;
use std::path::{Path, PathBuf};

/// A table's files, and the titles that go with them.
pub(super) struct Source<'a> {
    /// What messages call it.
    pub name: String,
    place: Place<'a>,
    found: Found,
    /// The `key=value` folders above a single file.
    partition: Vec<(String, String)>,
    in_memory: bool,
}

enum Place<'a> {
    /// Files on disk, by their own paths.
    Disk,
    #[cfg(feature = "archives")]
    Archive(Archive),
    /// One stream, until it has been read.
    Stream(Option<Opened<'a>>),
}

impl<'a> Source<'a> {
    fn new(name: String, place: Place<'a>, found: Found) -> Self {
        Self { name, place, found, partition: Vec::new(), in_memory: false }
    }

    /// Finds the files of a table of `kind` at `path`, which may be `-` or lead into a zip archive.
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
            lakehouse::refuse_around(&Disk, &path.canonicalize().unwrap_or_else(|_| path.into()))?;
            let found = locate::in_folder(&Disk, path, kind, &shown(path))?;
            // A folder's one file may itself be an archive.
            return match &found.parts[..] {
                [only] => Self::open(only, kind).map(|source| source.or_titles(found.titles)),
                _ => Ok(Self::new(shown(path), Place::Disk, found)),
            };
        }
        #[cfg(feature = "archives")]
        if let Some((file, member)) = locate::member_of_file(path)
            && let opened = Opened::at(file)?
            && is_zip(&opened.head)
        {
            return Self::in_archive(
                Archive::open(opened.into_file()?, &shown(file))?,
                &shown(file),
                member,
                kind,
            );
        }
        let source =
            Self { partition: locate::partition(path), ..Self::from_stream(Opened::at(path)?, kind)? };
        Ok(source.or_titles(locate::titles_beside(&Disk, path)))
    }

    /// A program's own table, in any format that a file may have.
    pub fn in_memory(bytes: &'a [u8], kind: Kind) -> Result<Self> {
        let source = Self::from_stream(Opened::new("the table".into(), Box::new(bytes))?, kind)?;
        Ok(Self { in_memory: bytes.starts_with(&[0xff; 4]), ..source })
    }

    #[cfg_attr(not(feature = "archives"), allow(unused))]
    fn from_stream(mut opened: Opened<'a>, kind: Kind) -> Result<Self> {
        let name = opened.name.clone();
        #[cfg(feature = "archives")]
        if is_zip(&opened.head) {
            let archive = Archive::open(opened.into_file()?, &name)?;
            if !archive.is_one_table() {
                return Self::in_archive(archive, &name, Path::new(""), kind);
            }
            opened = Opened::from_file(name.clone(), archive.into_file())?;
        }
        Ok(Self::new(name, Place::Stream(Some(opened)), Found::default()))
    }

    /// The table at `member`, which is a file or a folder of the archive called `name`.
    #[cfg(feature = "archives")]
    fn in_archive(archive: Archive, name: &str, member: &Path, kind: Kind) -> Result<Self> {
        use super::files::Listing;
        let found = match archive.has_file(member) {
            true => Found { parts: vec![member.into()], titles: locate::titles_beside(&archive, member) },
            false if member != Path::new("") && archive.list(member)?.is_empty() => {
                let top = archive.list(Path::new(""))?;
                let top: Vec<_> =
                    top.iter().take(8).map(|entry| crate::error::quoted(&shown(&entry.path))).collect();
                bail!(NotFound, "{name} has no member {}; at its top are {}", shown(member), top.join(", "))
            }
            false => {
                lakehouse::refuse_around(&archive, member)?;
                locate::in_folder(&archive, member, kind, name)?
            }
        };
        let name = if let [only] = &found.parts[..] { archive.member_name(only) } else { name.into() };
        Ok(Self::new(name, Place::Archive(archive), found))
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
        (collector.partition, collector.in_memory) = (self.partition.clone(), self.in_memory);
        if let Place::Stream(stream) = &mut self.place {
            stream.take().map_or(Ok(()), |opened| formats::read(opened, &mut collector))?;
        }
        for part in &self.found.parts {
            monitor.check()?;
            collector.partition = locate::partition(part);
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

/// `file` itself if it exists. Otherwise the file of that name beside `data`, or inside it if it is a folder
/// or a zip archive, if there is one.
pub(super) fn beside(data: &Path, file: &Path) -> PathBuf {
    let stands_alone = file == Path::new("-") || file.is_absolute() || data == Path::new("-");
    if stands_alone || file.try_exists().unwrap_or(true) {
        return file.into();
    }
    #[cfg(feature = "archives")]
    if let Some(member) = in_same_archive(data, file) {
        return member;
    }
    // The data may be a folder of parts, with the file next to that folder.
    let folders = [Some(data), data.parent()].into_iter().flatten();
    folders.map(|folder| folder.join(file)).find(|path| path.exists()).unwrap_or_else(|| file.into())
}

/// The path to `file` next to the ratings, if `data` is a zip archive or leads into one.
#[cfg(feature = "archives")]
fn in_same_archive(data: &Path, file: &Path) -> Option<PathBuf> {
    let path = if data.is_file() { data } else { locate::member_of_file(data)?.0 };
    let Source { place: Place::Archive(archive), found, .. } = Source::open(data, Kind::Ratings).ok()? else {
        return None;
    };
    let mut members = found.parts.first()?.ancestors().skip(1).map(|folder| folder.join(file));
    members.find(|member| archive.has_file(member)).map(|member| path.join(member))
}

impl Place<'_> {
    fn open(&mut self, path: &Path) -> Result<Opened<'_>> {
        match self {
            #[cfg(feature = "archives")]
            Self::Archive(archive) => archive.member(path),
            Self::Disk | Self::Stream(_) => Opened::at(path),
        }
    }
}
