//! Which files in a folder, on disk or in an archive, hold the ratings and the titles.

use super::{lakehouse, part_names};
use crate::data::files::{Entry, Listing};
use crate::data::table::Kind;
use crate::error::{Result, bail, quoted};
use crate::ids::id_order;
use std::path::{Path, PathBuf};

/// The usual names of files of ratings and of titles, without their extensions, the likeliest first.
const RATINGS: [&str; 8] = [
    "ratings",
    "u.data",
    "user_artists",
    "rating",
    "interactions",
    "user_ratedmovies",
    "bx-book-ratings",
    "training_set",
];
const TITLES: [&str; 10] = [
    "movies",
    "u.item",
    "artists",
    "movie_titles",
    "titles",
    "items",
    "movie",
    "books",
    "bx-books",
    "products",
];
const EXTENSIONS: [&str; 17] = [
    "gz", "zip", "snappy", "zstd", "csv", "tsv", "dat", "txt", "parquet", "jsonl", "ndjson", "json", "xlsx",
    "mtx", "npz", "arrow", "feather",
];
/// How many folders deep the search goes.
const DEPTH: usize = 8;

#[derive(Debug, Default)]
pub struct Found {
    pub parts: Vec<PathBuf>,
    pub titles: Option<PathBuf>,
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The name in lower case, without the extensions of tables and of compression.
fn stem(path: &Path) -> String {
    let mut name = file_name(path);
    while let Some((stem, _)) = name.rsplit_once('.').filter(|(_, end)| EXTENSIONS.contains(end)) {
        name.truncate(stem.len());
    }
    name
}

/// What a folder holds in order, less hidden files, markers, checksums and documentation.
fn entries(listing: &dyn Listing, folder: &Path) -> Result<Vec<Entry>> {
    let mut entries = listing.list(folder)?;
    entries.retain(|entry| {
        let name = file_name(&entry.path);
        !([".", "_", "~$", "readme", "licen", "checksum", "thumbs.db"]
            .iter()
            .any(|start| name.starts_with(start))
            || [".md", ".crc", ".md5", ".als", ".html", ".pdf", "_$folder$"]
                .iter()
                .any(|end| name.ends_with(end)))
    });
    // Shorter first, so that part 10 follows part 9.
    entries.sort_by(|a, b| {
        id_order(a.path.as_os_str().as_encoded_bytes(), b.path.as_os_str().as_encoded_bytes())
    });
    Ok(entries)
}

/// The table in `folder`, which messages call `name`.
pub fn in_folder(listing: &dyn Listing, folder: &Path, kind: Kind, name: &str) -> Result<Found> {
    search(listing, folder, kind, name, 0)
}

fn search(listing: &dyn Listing, folder: &Path, kind: Kind, name: &str, depth: usize) -> Result<Found> {
    if depth > DEPTH {
        bail!(Limit, "{name} has folders more than {DEPTH} deep; give the one that holds the data");
    }
    lakehouse::refuse(listing, folder, name)?;
    let all = entries(listing, folder)?;
    let named = |stems: &[&str]| {
        let with_stem =
            |wanted: &&str| all.iter().filter(|entry| stem(&entry.path) == *wanted).collect::<Vec<_>>();
        stems.iter().map(with_stem).find(|found| !found.is_empty())
    };
    let others =
        || all.iter().filter(|entry| kind != Kind::Ratings || all.len() == 1 || !is_titles(&entry.path));
    // RecBole tells a set's files by their extensions.
    let atomic = all
        .iter()
        .filter(|entry| has_extension(&entry.path, if kind == Kind::Titles { "item" } else { "inter" }));
    let mut chosen = named(if kind == Kind::Titles { &TITLES } else { &RATINGS })
        .or(Some(atomic.collect::<Vec<_>>()).filter(|found| !found.is_empty()))
        .unwrap_or_else(|| others().collect());
    if !are_parts(&chosen) && chosen.iter().filter(|entry| is_part(&entry.path)).count() > 0 {
        chosen.retain(|entry| is_part(&entry.path));
    }
    if chosen.is_empty() {
        bail!(NotFound, "{name} has no data file in it; give the file itself");
    }
    if !are_parts(&chosen) {
        let names: Vec<String> = chosen.iter().take(8).map(|entry| quoted(&file_name(&entry.path))).collect();
        let more = if chosen.len() > names.len() { ", ..." } else { "" };
        bail!(
            Data,
            "{name} has several files that may be meant ({}{more}); give one of them, as in {}",
            names.join(", "),
            quoted(
                &Path::new(name)
                    .join(chosen[0].path.strip_prefix(name).unwrap_or(&chosen[0].path))
                    .to_string_lossy()
            )
        );
    }
    let mut found = Found { parts: Vec::new(), titles: titles_for(&all, &chosen[0].path) };
    for entry in &chosen {
        if !entry.is_folder {
            found.parts.push(entry.path.clone());
            continue;
        }
        let inner = search(listing, &entry.path, kind, name, depth + 1)?;
        found.parts.extend(inner.parts);
        found.titles = found.titles.or(inner.titles);
    }
    Ok(found)
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found == extension)
}

/// The keys and values of the `key=value` folders that `file` lies in, as Hive and Spark write them.
pub fn partition(file: &Path) -> Vec<(String, String)> {
    let decoded = |text: &str| {
        let (mut parts, mut bytes) = (text.split('%'), Vec::new());
        bytes.extend(parts.next().unwrap_or_default().bytes());
        for part in parts {
            match part.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
                Some(byte) => bytes.extend([byte].into_iter().chain(part[2..].bytes())),
                None => bytes.extend([b'%'].into_iter().chain(part.bytes())),
            }
        }
        String::from_utf8_lossy(&bytes).replace("__HIVE_DEFAULT_PARTITION__", "")
    };
    let pair = |folder: &Path| {
        folder.file_name()?.to_str()?.split_once('=').map(|(key, value)| (decoded(key), decoded(value)))
    };
    file.ancestors().skip(1).map_while(pair).collect()
}

fn is_titles(path: &Path) -> bool {
    TITLES.contains(&stem(path).as_str())
}

fn is_part(path: &Path) -> bool {
    part_names::is_part(&file_name(path))
}

/// Whether these are one file, or named alike but for their numbers and generated ids.
fn are_parts(entries: &[&Entry]) -> bool {
    let pattern = |entry: &Entry| match file_name(&entry.path) {
        _ if is_part(&entry.path) => "part".into(),
        name if entry.is_folder => name.split('=').next().unwrap_or_default().to_owned(),
        name => part_names::without_numbers(&name),
    };
    // All that is in a partition's folder belongs to the table, whatever it is called.
    let in_partition = |entry: &&Entry| !entry.is_folder && !partition(&entry.path).is_empty();
    entries.iter().all(in_partition) || entries.windows(2).all(|pair| pattern(pair[0]) == pattern(pair[1]))
}

/// The surest file of titles; among equals, the one with the same extension as `ratings`.
fn titles_for(entries: &[Entry], ratings: &Path) -> Option<PathBuf> {
    let rank = |entry: &Entry| {
        let recbole = has_extension(ratings, "inter") && has_extension(&entry.path, "item");
        let place = TITLES.iter().position(|name| *name == stem(&entry.path)).or(recbole.then_some(0))?;
        Some((place, entry.path.extension() != ratings.extension(), entry.path.clone()))
    };
    entries
        .iter()
        .filter(|entry| !entry.is_folder && entry.path != ratings)
        .filter_map(rank)
        .min()
        .map(|best| best.2)
}

/// The titles beside a file whose name says that it belongs to a data set. A file with any other name
/// may be in a folder of unrelated files, so it gets none.
pub fn titles_beside(listing: &dyn Listing, file: &Path) -> Option<PathBuf> {
    let name = stem(file);
    let of_a_set = RATINGS.contains(&name.as_str())
        || is_part(file)
        || ["rating", "train", "test", "valid"].iter().any(|start| name.starts_with(start))
        || [".base", ".test", ".train", ".inter"].iter().any(|end| name.ends_with(end));
    titles_for(&entries(listing, file.parent().filter(|_| of_a_set)?).ok()?, file)
}

/// The file that `path` leads into, and the rest of the path.
pub fn member_of_file(path: &Path) -> Option<(&Path, &Path)> {
    let file = path.ancestors().skip(1).find(|ancestor| ancestor.is_file())?;
    Some((file, path.strip_prefix(file).ok()?))
}
