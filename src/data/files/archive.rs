//! Zip archives. Members are read in place; only a download is unpacked to disk.

use super::listing::{Entry, Listing};
use super::stream::{Opened, check_expansion, failure, shown};
use crate::error::{Error, ErrorKind, Result, bail, quoted};
use crate::monitor::Monitor;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use zip::ZipArchive;

pub struct Archive {
    zip: ZipArchive<File>,
    name: String,
    /// The archive's own size, which no claim inside it can alter.
    bytes: u64,
    /// Each file's index.
    files: BTreeMap<PathBuf, usize>,
}

fn damaged(name: &str, cause: &zip::result::ZipError) -> Error {
    let cause = quoted(&cause.to_string());
    Error::new(
        ErrorKind::Data,
        format!("{name} cannot be read as a zip archive ({cause}); fetch it again or unpack it"),
    )
}

impl Archive {
    /// Opens an archive, and refuses it if any member's path leads outside it.
    pub fn open(file: File, name: &str) -> Result<Self> {
        let bytes = file.metadata().map_err(|cause| failure(name, &cause))?.len();
        let mut zip = ZipArchive::new(file).map_err(|cause| damaged(name, &cause))?;
        let (mut files, mut declared) = (BTreeMap::new(), 0_u64);
        for index in 0..zip.len() {
            let member = zip.by_index_raw(index).map_err(|cause| damaged(name, &cause))?;
            let text = member.name().map_err(|cause| damaged(name, &cause))?.replace('\\', "/");
            let path: PathBuf =
                Path::new(&text).components().filter(|part| *part != Component::CurDir).collect();
            if member.is_symlink() || !path.components().all(|part| matches!(part, Component::Normal(_))) {
                bail!(
                    Data,
                    "{name} has a member, {}, that is a link or leads outside the archive; it is not safe to use",
                    quoted(&text)
                );
            }
            declared = declared.saturating_add(member.size());
            if member.is_file() && path.file_name().is_some() {
                files.insert(path, index);
            }
        }
        check_expansion(bytes, declared)
            .map_err(|error| Error::new(error.kind(), format!("{name}: {error}")))?;
        Ok(Self { zip, name: name.into(), bytes, files })
    }

    pub fn is_workbook(&self) -> bool {
        ["[Content_Types].xml", "content.xml"].iter().any(|part| self.files.contains_key(Path::new(part)))
    }

    /// Whether it is a format of its own, and no folder: a workbook or NumPy's arrays.
    pub fn is_one_table(&self) -> bool {
        let is_array = |path: &PathBuf| path.extension().is_some_and(|extension| extension == "npy");
        self.is_workbook() || (!self.files.is_empty() && self.files.keys().all(is_array))
    }

    pub fn has_file(&self, path: &Path) -> bool {
        self.files.contains_key(path)
    }

    /// All of a member, if there is one of this name.
    pub fn bytes(&mut self, member: &str) -> Result<Option<Vec<u8>>> {
        let (Some(&index), name) = (self.files.get(Path::new(member)), self.name.clone()) else {
            return Ok(None);
        };
        let mut bytes = Vec::new();
        self.raw(index)?.0.read_to_end(&mut bytes).map_err(|cause| failure(&name, &cause))?;
        Ok(Some(bytes))
    }

    pub fn into_file(self) -> File {
        self.zip.into_inner()
    }

    pub fn member_name(&self, path: &Path) -> String {
        format!("{}/{}", self.name, shown(path))
    }

    pub fn member(&mut self, path: &Path) -> Result<Opened<'_>> {
        let (name, bytes) = (self.member_name(path), self.bytes);
        let (member, packed) = self.raw(self.files[path])?;
        Opened::packed(name, member, packed.min(bytes))
    }

    /// A member's bytes, checked against its CRC and cut off past its declared size; and its packed size.
    fn raw(&mut self, index: usize) -> Result<(impl Read + '_, u64)> {
        let member = self.zip.by_index(index).map_err(|cause| damaged(&self.name, &cause))?;
        let (left, packed) = (member.size(), member.compressed_size());
        Ok((Declared { member, left }, packed))
    }

    /// The size of all the members, found by unpacking them.
    pub fn unpacked_size(&mut self) -> Result<u64> {
        let (name, members) = (self.name.clone(), self.zip.len());
        let size = |index| {
            io::copy(&mut self.raw(index)?.0, &mut io::sink()).map_err(|cause| failure(&name, &cause))
        };
        (0..members).map(size).sum()
    }

    /// Writes every file into `folder`, less the top folder if they all share one.
    pub fn unpack(&mut self, folder: &Path, monitor: &dyn Monitor) -> Result<()> {
        let mut files = self.files.clone();
        files.retain(|path, _| !path.starts_with("__MACOSX"));
        let tops: BTreeSet<_> = files.keys().map(|path| path.iter().next()).collect();
        let skip = usize::from(tops.len() == 1 && files.keys().all(|path| path.iter().count() > 1));
        for (path, &index) in &files {
            monitor.check()?;
            let (target, name) =
                (folder.join(path.iter().skip(skip).collect::<PathBuf>()), self.member_name(path));
            let unwritable = |cause| Error::io("write", &target, &cause);
            fs::create_dir_all(target.parent().unwrap_or(folder)).map_err(unwritable)?;
            let mut file = File::create_new(&target).map_err(unwritable)?;
            io::copy(&mut self.raw(index)?.0, &mut file).map_err(|cause| match cause.raw_os_error() {
                Some(_) => unwritable(cause),
                None => failure(&name, &cause),
            })?;
            file.sync_all().map_err(unwritable)?;
        }
        Ok(())
    }
}

impl Listing for Archive {
    fn list(&self, folder: &Path) -> Result<Vec<Entry>> {
        let within =
            self.files.range(folder.to_owned()..).map_while(|(path, _)| path.strip_prefix(folder).ok());
        let children: BTreeSet<_> =
            within.filter_map(|rest| Some((rest.iter().next()?, rest.iter().count() > 1))).collect();
        Ok(children
            .into_iter()
            .map(|(name, is_folder)| Entry { path: folder.join(name), is_folder })
            .collect())
    }
}

/// A member that may not outgrow the size that it declares.
struct Declared<R> {
    member: R,
    left: u64,
}

impl<R: Read> Read for Declared<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.member.read(buffer)?;
        let too_long = || io::Error::new(io::ErrorKind::InvalidData, "a member is larger than it declares");
        self.left = self.left.checked_sub(bytes as u64).ok_or_else(too_long)?;
        Ok(bytes)
    }
}
