//! Fetching a public set.
//!
//! An archive is downloaded, verified and unpacked in a private temporary folder, which one
//! rename then makes the cached set. So the cache never holds a part of one, and of two
//! processes that fetch at once the second simply finds the first one's.

use crate::data::files::Archive;
use crate::error::HumanBytes;
use crate::error::{Error, ErrorKind, Result, bail};
use crate::monitor::{Event, Monitor};
use md5::{Digest, Md5};
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

/// Several times the largest set.
const MAX_DOWNLOAD: u64 = 2 << 30;

/// Fetches the set `name` from `url` into `folder`.
pub fn fetch(
    name: &str,
    checksum: Option<&str>,
    url: &str,
    folder: &Path,
    monitor: &dyn Monitor,
) -> Result<()> {
    let unwritable = |cause| Error::io("write in", folder, &cause);
    fs::create_dir_all(folder).map_err(unwritable)?;
    let scratch = tempfile::Builder::new().prefix(".download-").tempdir_in(folder).map_err(unwritable)?;
    monitor.note(&format!(
        "downloading {url} into {}; its README has GroupLens's terms of use",
        folder.display()
    ));
    let agent = agent(url)?;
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

/// The proxy that the environment names. One that cannot be used is an error, and never a direct connection.
fn proxy(url: &str) -> Result<Option<ureq::Proxy>> {
    // A mirror on localhost is reached directly: a proxy would connect to its own localhost.
    let is_local = |uri: ureq::http::Uri| matches!(uri.host(), Some("localhost" | "127.0.0.1" | "[::1]"));
    let names = ["ALL_PROXY", "all_proxy", "HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy"];
    let set =
        names.iter().find_map(|name| Some((name, std::env::var_os(name).filter(|value| !value.is_empty())?)));
    match set.filter(|_| !url.parse().is_ok_and(is_local)) {
        None => Ok(None),
        // The value is not shown, since it may hold a password.
        Some((name, value)) if value.to_str().is_none_or(|value| ureq::Proxy::new(value).is_err()) => {
            bail!(
                Settings,
                "{name} is not the address of an http, https, socks4, socks4a, socks5 or socks5h proxy"
            )
        }
        Some(_) => Ok(ureq::Proxy::try_from_env()),
    }
}

/// Mozilla's roots, and the system's or those that SSL_CERT_FILE and SSL_CERT_DIR name.
fn roots() -> Result<RootCerts> {
    let system = rustls_native_certs::load_native_certs();
    if let Some(file) =
        std::env::var_os("SSL_CERT_FILE").filter(|file| !file.is_empty() && system.certs.is_empty())
    {
        bail!(Settings, "SSL_CERT_FILE is {}, which holds no certificate; name a PEM file", file.display());
    }
    let all = system.certs.iter().chain(webpki_root_certs::TLS_SERVER_ROOT_CERTS);
    Ok(all.map(|der| Certificate::from_der(der).to_owned()).into())
}

fn agent(url: &str) -> Result<ureq::Agent> {
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, which a public download does not need"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let patience = Some(Duration::from_secs(30));
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider).root_certs(roots()?).build();
    let config = ureq::Agent::config_builder()
        .tls_config(tls)
        .proxy(proxy(url)?)
        .user_agent(concat!("als-gpu/", env!("CARGO_PKG_VERSION")))
        .timeout_resolve(patience)
        .timeout_connect(patience)
        .timeout_per_read(patience);
    Ok(config.build().into())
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
