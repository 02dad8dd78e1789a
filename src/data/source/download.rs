//! The public MovieLens sets, fetched from GroupLens on first use.
//!
//! An archive is downloaded, verified and unpacked in a private temporary folder, which one
//! rename then makes the cached set. So the cache never holds a part of one, and of two
//! processes that fetch at once the second simply finds the first one's.

use super::Archive;
use crate::error::HumanBytes;
use crate::error::{Error, ErrorKind, Result, bail};
use crate::monitor::{Event, Monitor};
use md5::{Digest, Md5};
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

const GROUPLENS: &str = "https://files.grouplens.org/datasets/movielens";
/// Each set with the MD5 of its zip. `ml-latest-small` changes from time to time, so its
/// checksum is fetched with it.
const SETS: [(&str, Option<&str>); 7] = [
    ("ml-100k", Some("0e33842e24a9c977be4e0107933c0723")),
    ("ml-1m", Some("c4d9eecfca2ab87c1945afe126590906")),
    ("ml-10m", Some("ce571fd55effeba0271552578f2648bd")),
    ("ml-20m", Some("cd245b17a1ae2cc31bb14903e1204af3")),
    ("ml-25m", Some("6b51fb2759a8657d3bfcbfc42b592ada")),
    ("ml-32m", Some("d472be332d4daa821edc399621853b57")),
    ("ml-latest-small", None),
];
/// Several times the largest set.
const MAX_DOWNLOAD: u64 = 2 << 30;

/// Where named sets are kept, and where they come from.
#[derive(Debug, Clone)]
pub struct Store {
    /// The folder that holds a folder for each set, if there is one.
    pub folder: Option<PathBuf>,
    /// The address below which `NAME.zip` is found.
    pub address: String,
}

impl Store {
    /// The store that `ALS_GPU_DATA_DIR` and `ALS_GPU_MIRROR` describe.
    pub fn from_environment() -> Self {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
        let folder = variable("ALS_GPU_DATA_DIR")
            .map(PathBuf::from)
            .or_else(|| Some(dirs::cache_dir()?.join("als-gpu")));
        let address =
            variable("ALS_GPU_MIRROR").map_or(GROUPLENS.into(), |text| text.to_string_lossy().into_owned());
        Self { folder, address }
    }

    /// The path that `source` stands for: itself if it exists, else a set in the store, which
    /// is downloaded if it is a public one.
    pub fn resolve(&self, source: &Path, monitor: &dyn Monitor) -> Result<PathBuf> {
        if source == Path::new("-") || source.try_exists().unwrap_or(true) {
            return Ok(source.into());
        }
        let stored =
            self.folder.as_ref().filter(|_| !source.as_os_str().is_empty()).map(|folder| folder.join(source));
        if let Some(stored) = stored.filter(|stored| stored.exists()) {
            return Ok(stored);
        }
        let Some(&(name, checksum)) = SETS.iter().find(|(name, _)| source == Path::new(name)) else {
            let sets = SETS.map(|(name, _)| name).join(", ");
            let or_set = if source.to_string_lossy().starts_with("ml") {
                format!(", or name a public set ({sets})")
            } else {
                String::new()
            };
            bail!(
                NotFound,
                "cannot read {}: there is no such file or folder; check the path{or_set}",
                super::shown(source)
            );
        };
        let Some(folder) = &self.folder else {
            bail!(Settings, "there is no cache folder to download {name} into; set ALS_GPU_DATA_DIR to one");
        };
        let (url, target) = (format!("{}/{name}.zip", self.address.trim_end_matches('/')), folder.join(name));
        fetch(name, checksum, &url, folder, monitor).map_err(|error| match error.kind() {
            ErrorKind::Cancelled => error,
            kind => Error::new(
                kind,
                format!(
                    "cannot download {name}: {error}. Try again, or get {url} some other way and unpack its files \
                     into {} (ALS_GPU_DATA_DIR sets the folder above it)",
                    target.display()
                ),
            ),
        })?;
        Ok(target)
    }
}

fn fetch(name: &str, checksum: Option<&str>, url: &str, folder: &Path, monitor: &dyn Monitor) -> Result<()> {
    let unwritable = |cause| Error::io("write in", folder, &cause);
    fs::create_dir_all(folder).map_err(unwritable)?;
    let scratch = tempfile::Builder::new().prefix(".download-").tempdir_in(folder).map_err(unwritable)?;
    monitor.note(&format!(
        "downloading {url} into {}; its README has GroupLens's terms of use",
        folder.display()
    ));
    let agent = agent(url);
    let expected = checksum.map_or_else(|| published_checksum(&agent, url), |pinned| Ok(pinned.into()))?;
    let mut file = tempfile::tempfile_in(folder).map_err(unwritable)?;
    let found = receive(&agent, name, url, &mut file, folder, monitor)?;
    if found != expected {
        bail!(Io, "its MD5 checksum is {found}, not {expected}, so it was damaged on the way or has changed");
    }
    let (unpacked, target) = (scratch.path().join(name), folder.join(name));
    Archive::open(file, "the download")?.unpack(&unpacked, monitor)?;
    fs::rename(&unpacked, &target)
        .or_else(|cause| if target.is_dir() { Ok(()) } else { Err(unwritable(cause)) })
}

fn agent(url: &str) -> ureq::Agent {
    // A proxy would take a mirror on this machine for one on its own.
    let is_local = |uri: ureq::http::Uri| matches!(uri.host(), Some("localhost" | "127.0.0.1" | "[::1]"));
    let proxy = ureq::Proxy::try_from_env().filter(|_| !url.parse().is_ok_and(is_local));
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, which a public download does not need"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let patience = Some(Duration::from_secs(30));
    ureq::Agent::config_builder()
        .tls_config(ureq::tls::TlsConfig::builder().unversioned_rustls_crypto_provider(provider).build())
        .proxy(proxy)
        .user_agent(concat!("als-gpu/", env!("CARGO_PKG_VERSION")))
        .timeout_resolve(patience)
        .timeout_connect(patience)
        .timeout_per_read(patience)
        .build()
        .into()
}

fn network(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, cause.to_string())
}

/// The checksum in `NAME.zip.md5`, which is in GNU's form or in BSD's.
fn published_checksum(agent: &ureq::Agent, url: &str) -> Result<String> {
    let mut response = agent.get(format!("{url}.md5")).call().map_err(network)?;
    let text = response.body_mut().with_config().limit(4096).read_to_string().map_err(network)?;
    let checksum =
        text.split_whitespace().find(|word| word.len() == 32 && word.bytes().all(|b| b.is_ascii_hexdigit()));
    checksum.map(str::to_lowercase).ok_or_else(|| network(format!("{url}.md5 holds no checksum")))
}

/// Downloads `url` into `file`, and gives its checksum.
fn receive(
    agent: &ureq::Agent,
    name: &str,
    url: &str,
    file: &mut File,
    folder: &Path,
    monitor: &dyn Monitor,
) -> Result<String> {
    let body = agent.get(url).call().map_err(network)?.into_body();
    let total = body.content_length();
    let (mut body, mut hasher, mut buffer, mut done) = (body.into_reader(), Md5::new(), vec![0; 1 << 16], 0);
    loop {
        monitor.check()?;
        monitor.event(Event::Download { name, done, total });
        if done.max(total.unwrap_or(0)) > MAX_DOWNLOAD {
            bail!(Limit, "it is larger than the limit of {}", HumanBytes(MAX_DOWNLOAD));
        }
        let cut_off = |cause| network(format!("it was cut off after {} ({cause})", HumanBytes(done)));
        let bytes = body.read(&mut buffer).map_err(cut_off)?;
        if bytes == 0 {
            return Ok(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect());
        }
        hasher.update(&buffer[..bytes]);
        file.write_all(&buffer[..bytes]).map_err(|cause| Error::io("write in", folder, &cause))?;
        done += bytes as u64;
    }
}
