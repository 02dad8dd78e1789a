//! Which files something in memory was made from. A model's save guard checks this, and a model's ratings
//! carry it through a retraining.

use super::access::Readers;
use std::path::{Path, PathBuf};

/// A hash of all of a file's content.
pub type Version = u64;

/// The files that were read, and who may read them all.
#[derive(Debug, Clone, Default)]
pub struct Provenance {
    sources: Vec<Source>,
    pub readers: Readers,
}

#[derive(Debug, Clone)]
struct Source {
    /// See [`names_of`].
    names: Vec<PathBuf>,
    /// The version that was read, and then those that were made from it on the way here.
    versions: Vec<Version>,
}

/// A path as it was given, and past any links. Both count, since a link may come to point elsewhere.
fn names_of(path: &Path) -> Vec<PathBuf> {
    [std::path::absolute(path), path.canonicalize()].into_iter().flatten().collect()
}

impl Provenance {
    /// Of what has just been read from `path`.
    pub fn of_file(path: &Path, version: Version, readers: Readers) -> Self {
        Self { sources: vec![Source { names: names_of(path), versions: vec![version] }], readers }
    }

    /// Of something that may replace any file, and is for these readers.
    pub fn for_readers(readers: Readers) -> Self {
        Self { sources: Vec::new(), readers }
    }

    /// Of something that is made from the owner of this provenance. `version` is what that owner would be as a
    /// file, since it may have been saved. It is asked for only if some file was read.
    pub fn handed_on(&self, version: impl FnOnce() -> Version) -> Self {
        let mut next = self.clone();
        if !next.sources.is_empty() {
            let version = version();
            for source in next.sources.iter_mut().filter(|source| source.versions.last() != Some(&version)) {
                source.versions.push(version);
            }
        }
        next
    }

    /// Of something that is made from both.
    pub fn joined(mut self, other: Self) -> Self {
        for source in other.sources {
            let same_reading =
                |own: &&mut Source| own.names == source.names && own.versions[0] == source.versions[0];
            match self.sources.iter_mut().find(same_reading) {
                Some(own) => {
                    let new: Vec<_> =
                        source.versions.iter().filter(|new| !own.versions.contains(new)).collect();
                    own.versions.extend(new);
                }
                None => self.sources.push(source),
            }
        }
        Self { readers: self.readers.and(other.readers), ..self }
    }

    /// For each time that the file at `path` was read, the versions of it that hold nothing newer.
    pub fn versions_of(&self, path: &Path) -> Vec<&[Version]> {
        let names = names_of(path);
        let is_this_file = |source: &&Source| source.names.iter().any(|name| names.contains(name));
        self.sources.iter().filter(is_this_file).map(|source| &source.versions[..]).collect()
    }
}
