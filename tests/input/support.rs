//! Scratch files, and ratings as plain rows to compare.

use als_gpu::internals::data::{Contents, Times};
use als_gpu::{Event, Monitor, Ratings, ReadOptions};
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

pub type Rows = Vec<(String, String, f32)>;

/// Collects notes.
#[derive(Default)]
pub struct Notes(pub Mutex<Vec<String>>);

impl Monitor for Notes {
    fn event(&self, event: Event<'_>) {
        if let Event::Note(text) = event {
            self.0.lock().unwrap().push(text.into());
        }
    }
}

impl Notes {
    pub fn text(&self) -> String {
        self.0.lock().unwrap().join("\n")
    }
}

pub struct Cancelled;

impl Monitor for Cancelled {
    fn cancelled(&self) -> bool {
        true
    }
}

/// A scratch folder.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, bytes).unwrap();
        path
    }
}

pub fn options(set: impl FnOnce(&mut ReadOptions)) -> ReadOptions {
    let mut options = ReadOptions::default();
    set(&mut options);
    options
}

pub fn columns(text: &str) -> ReadOptions {
    options(|o| o.columns = Some(text.into()))
}

#[track_caller]
pub fn read_with(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Ratings {
    match Ratings::from_bytes(bytes.as_ref(), options, &()) {
        Ok(ratings) => ratings,
        Err(error) => panic!("{error}\nin {:.400}", bytes.as_ref().escape_ascii().to_string()),
    }
}

#[track_caller]
pub fn read(bytes: impl AsRef<[u8]>) -> Ratings {
    read_with(bytes, &ReadOptions::default())
}

#[track_caller]
pub fn load(path: impl AsRef<Path>) -> Ratings {
    Ratings::read(path, &ReadOptions::default(), &()).unwrap()
}

/// What reading says.
pub fn notes(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> String {
    let notes = Notes::default();
    Ratings::from_bytes(bytes.as_ref(), options, &notes).unwrap();
    notes.text()
}

/// Asserts on a message as the command prints it.
#[track_caller]
pub fn mentions(message: impl ToString, parts: &[&str]) {
    let message = als_gpu::Spelling::Command.apply(&message.to_string());
    assert!(parts.iter().all(|part| message.contains(part)), "{message}\nlacks one of {parts:?}");
}

#[track_caller]
pub fn refused_with(bytes: impl AsRef<[u8]>, options: &ReadOptions, parts: &[&str]) {
    match Ratings::from_bytes(bytes.as_ref(), options, &()) {
        Ok(ratings) => panic!(
            "{:.300} was read as {:.300}",
            bytes.as_ref().escape_ascii().to_string(),
            format!("{:?}", rows(&ratings))
        ),
        Err(error) => mentions(error, parts),
    }
}

#[track_caller]
pub fn refused(bytes: impl AsRef<[u8]>, parts: &[&str]) {
    refused_with(bytes, &ReadOptions::default(), parts);
}

pub fn rows(ratings: &Ratings) -> Rows {
    let Contents { users, items, entries, .. } = ratings.contents();
    entries
        .iter()
        .map(|(u, i, value)| (users.get(u as usize).into(), items.get(i as usize).into(), value))
        .collect()
}

pub fn owned(rows: &[(&str, &str, f32)]) -> Rows {
    rows.iter().map(|&(user, item, value)| (user.into(), item.into(), value)).collect()
}

pub fn values(ratings: &Ratings) -> Vec<f32> {
    ratings.contents().entries.values.clone()
}

#[track_caller]
pub fn times(ratings: &Ratings) -> Vec<i64> {
    match ratings.contents().times {
        Times::Known(times) => times.clone(),
        other => panic!("no times: {other:?}"),
    }
}

pub fn titles(ratings: &Ratings) -> Vec<&str> {
    ratings.contents().titles.iter().collect()
}

/// The rows that most hand-written examples hold.
pub fn usual() -> Rows {
    owned(&[("1", "10", 4.5), ("1", "20", 3.0), ("2", "10", 5.0)])
}

pub const USUAL: &str = "user,item,rating\n1,10,4.5\n1,20,3\n2,10,5\n";

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        writer.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

pub fn utf16(text: &str, little_endian: bool) -> Vec<u8> {
    text.encode_utf16()
        .flat_map(|unit| if little_endian { unit.to_le_bytes() } else { unit.to_be_bytes() })
        .collect()
}

pub fn on_threads<T: Send>(threads: usize, job: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(job)
}

/// A file of `tests/fixtures/cases`.
pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/cases").join(name)
}

/// Options for a tiny model of all the ratings.
pub fn quick(implicit: bool) -> als_gpu::TrainOptions {
    let mut options = als_gpu::TrainOptions::default();
    options.settings.rank = 2;
    options.settings.implicit = implicit;
    options.compute.backend = als_gpu::BackendKind::Cpu;
    options.split = Some("none".parse().unwrap());
    options
}
