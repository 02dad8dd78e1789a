//! What the environment says about certificates and proxies, with servers of the test's own on loopback.

use crate::scratch::*;
use md5::{Digest, Md5};
use std::io::{BufRead, BufReader, Cursor, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

/// Answers one request for the smallest set or its checksum.
fn answer(mut stream: impl Read + Write) {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let options = zip::write::SimpleFileOptions::default().last_modified_time(zip::DateTime::default());
    zip.start_file("set/ratings.csv", options).unwrap();
    zip.write_all(b"user,item,rating\n1,2,3\n").unwrap();
    let zip = zip.finish().unwrap().into_inner();
    let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
    let Some(request) = lines.take_while(|line| !line.is_empty()).reduce(|first, _| first) else { return };
    let checksum: String = Md5::digest(&zip).iter().map(|byte| format!("{byte:02x}")).collect();
    let body = if request.contains(".md5") { checksum.into_bytes() } else { zip };
    let head = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len());
    let _ = stream.write_all(&[head.into_bytes(), body].concat()).and_then(|()| stream.flush());
}

/// Serves a few connections, and gives the port.
fn serve(handle: impl Fn(TcpStream) + Send + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || listener.incoming().take(8).flatten().for_each(handle));
    port
}

/// A TLS server's address, and its certificate as PEM.
#[allow(deprecated, reason = "as in the library")]
fn tls_server(expired: bool) -> (String, String) {
    let (key, mut params) =
        (rcgen::KeyPair::generate().unwrap(), rcgen::CertificateParams::new(["127.0.0.1".into()]).unwrap());
    params.not_after = rcgen::date_time_ymd(if expired { 2001 } else { 2999 }, 1, 1);
    let certificate = params.self_signed(&key).unwrap();
    let config =
        rustls::ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.der().clone()], key.serialize_der().try_into().unwrap());
    let config = Arc::new(config.unwrap());
    let port = serve(move |stream| {
        answer(rustls::StreamOwned::new(rustls::ServerConnection::new(config.clone()).unwrap(), stream))
    });
    (format!("https://127.0.0.1:{port}"), certificate.pem())
}

/// Whether the set was read, and standard error.
fn fetch(scratch: &Scratch, mirrors: &str, variables: &[(&str, &str)]) -> (bool, String) {
    let (mut command, cache) = (scratch.command("info ml-latest-small"), tempfile::tempdir().unwrap());
    command.env_clear().env("ALS_GPU_DATA_DIR", cache.path()).env("ALS_GPU_MIRROR", mirrors);
    let output = command.envs(variables.iter().copied()).output().unwrap();
    (output.status.success(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn a_certificate_must_be_trusted_and_current() {
    let (scratch, (good, good_pem), (lapsed, lapsed_pem)) =
        (Scratch::new(), tls_server(false), tls_server(true));
    scratch.write("roots.pem", good_pem + &lapsed_pem);
    let trusted = [("SSL_CERT_FILE", "roots.pem")];
    for (mirrors, variables, succeeds, words) in [
        (&good, &[][..], false, "some other way"),
        (&good, &trusted, true, "1 row"),
        (&lapsed, &trusted, false, "expired"),
        (&format!("{lapsed} {good}"), &trusted, true, "trying a mirror"),
        (&good, &[("SSL_CERT_FILE", "absent.pem")], false, "SSL_CERT_FILE"),
    ] {
        let (succeeded, stderr) = fetch(&scratch, mirrors, variables);
        assert!(succeeded == succeeds && stderr.contains(words), "{mirrors} {variables:?}: {stderr}");
    }
}

#[test]
fn a_socks_proxy_is_used_and_an_unknown_kind_is_refused() {
    let port = serve(|mut stream| {
        let read = |stream: &mut TcpStream, count: usize| {
            let mut bytes = vec![0; count];
            stream.read_exact(&mut bytes).unwrap();
            bytes
        };
        let methods = read(&mut stream, 2)[1];
        read(&mut stream, methods.into());
        stream.write_all(&[5, 0]).unwrap();
        let length = read(&mut stream, 5)[4];
        assert!(read(&mut stream, usize::from(length) + 2).starts_with(b"mirror.invalid"));
        stream.write_all(&[5, 0, 0, 1, 127, 0, 0, 1, 0, 80]).unwrap();
        answer(stream);
    });
    // Only the proxy can reach a name that never resolves.
    let through = |kind| {
        fetch(
            &Scratch::new(),
            "http://mirror.invalid",
            &[("ALL_PROXY", &format!("{kind}://127.0.0.1:{port}"))],
        )
    };
    assert!(through("socks5h").0);
    assert!(through("socks9").1.contains("ALL_PROXY is not"));
}
