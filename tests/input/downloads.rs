//! Downloads, from a server of the test's own on loopback.

use crate::support::*;
use als_gpu::internals::data::Store;
use als_gpu::{ErrorKind, Event, Monitor};
use md5::{Digest, Md5};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::Barrier;

/// The one set whose checksum comes from the server.
const SET: &str = "ml-latest-small";

fn archive() -> Vec<u8> {
    zip(&[("ml-latest-small/ratings.csv", USUAL.as_bytes()), ("ml-latest-small/movies.csv", b"10,Heron\n")])
}

/// A store whose server vouches for `promised` and sends `sent`, for so many requests.
fn store(folder: &Folder, promised: &[u8], sent: &[u8], requests: usize) -> Store {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}/sets/", listener.local_addr().unwrap());
    let checksum: String = Md5::digest(promised).iter().map(|byte| format!("{byte:02x}")).collect();
    let (sidecar, length, sent) = (format!("MD5 ({SET}.zip) = {checksum}\n"), promised.len(), sent.to_vec());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().take(requests).flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let request: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            let (status, length, body) = match request[0].split(' ').nth(1).unwrap() {
                "/sets/ml-latest-small.zip.md5" => ("200 OK", sidecar.len(), sidecar.as_bytes()),
                "/sets/ml-latest-small.zip" | "/sets/ml-1m.zip" => ("200 OK", length, &sent[..]),
                _ => ("404 Not Found", 0, &[][..]),
            };
            let head = format!("HTTP/1.1 {status}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n");
            let _ = stream.write_all(&[head.as_bytes(), body].concat());
        }
    });
    Store { folder: Some(folder.path().join("cache")), addresses: vec![address] }
}

fn cached(folder: &Folder) -> Vec<String> {
    let entries = std::fs::read_dir(folder.path().join("cache")).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn a_set_is_fetched_once() {
    let folder = Folder::new();
    let store = store(&folder, &archive(), &archive(), 2);
    for _ in 0..2 {
        let ratings = load(store.resolve(Path::new(SET), &()).unwrap());
        assert_eq!((rows(&ratings), titles(&ratings)), (usual(), vec!["Heron", ""]));
    }
    assert_eq!(cached(&folder), [SET]);
}

#[test]
fn two_at_once_do_not_collide() {
    /// Holds each download until both have all their bytes.
    struct Together(Barrier);
    impl Monitor for Together {
        fn event(&self, event: Event<'_>) {
            if matches!(event, Event::Download { done, total, .. } if Some(done) == total) {
                self.0.wait();
            }
        }
    }
    let (folder, together) = (Folder::new(), Together(Barrier::new(2)));
    let store = store(&folder, &archive(), &archive(), 4);
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                assert_eq!(rows(&load(store.resolve(Path::new(SET), &together).unwrap())), usual())
            });
        }
    });
    assert_eq!(cached(&folder), [SET]);
}

#[test]
fn nothing_bad_enters_the_cache() {
    let whole = archive();
    let mut altered = whole.clone();
    let directory = whole.windows(4).position(|magic| magic == b"PK\x01\x02").unwrap();
    altered[directory + 16] ^= 1;
    let escaping = zip(&[("ratings.csv", USUAL.as_bytes()), ("../../../escaped", b"x")]);
    for (name, promised, sent, cause) in [
        (SET, &whole, &whole[..100], "cut off"),
        (SET, &whole, &altered[..], "checksum"),
        (SET, &altered, &altered[..], "damaged"),
        (SET, &escaping, &escaping[..], "outside the archive"),
        ("ml-1m", &whole, &whole[..], "not c4d9eecf"),
        ("ml-20m", &whole, &whole[..], "404"),
    ] {
        let folder = Folder::new();
        let store = store(&folder, promised, sent, if name == SET { 2 } else { 1 });
        mentions(store.resolve(Path::new(name), &()).unwrap_err(), &[cause, name]);
        assert!(cached(&folder).is_empty() && !folder.path().join("escaped").exists());
    }
    let folder = Folder::new();
    let error = store(&folder, &whole, &whole, 2).resolve(Path::new(SET), &Cancelled).unwrap_err();
    assert!(error.kind() == ErrorKind::Cancelled && cached(&folder).is_empty());
}

#[test]
fn without_a_network_the_error_says_where_to_put_the_files() {
    let folder = Folder::new();
    // A port of our own that nothing listens on: the near end of a connection.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let held = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let store = Store {
        folder: Some(folder.path().into()),
        addresses: vec![format!("http://{}", held.local_addr().unwrap())],
    };
    let target = folder.path().join("ml-1m");
    mentions(
        store.resolve(Path::new("ml-1m"), &()).unwrap_err(),
        &["ml-1m.zip", target.to_str().unwrap(), "ALS_GPU_DATA_DIR"],
    );
    folder.write("ml-1m/ratings.dat", "1::2::3\n");
    assert_eq!(store.resolve(Path::new("ml-1m"), &()).unwrap(), target);
    mentions(store.resolve(Path::new("ml-2m"), &()).unwrap_err(), &["ml-2m", "ml-25m"]);
}

#[test]
fn a_mirror_is_tried_next_and_held_to_the_same_checksum() {
    let (folder, notes) = (Folder::new(), Notes::default());
    let mut both = store(&folder, &archive(), &archive()[..50], 3);
    both.addresses.extend(store(&folder, &archive(), &archive(), 3).addresses);
    assert_eq!(rows(&load(both.resolve(Path::new(SET), &notes).unwrap())), usual());
    mentions(notes.text(), &["cut off", "trying a mirror"]);
    mentions(
        both.resolve(Path::new("ml-1m"), &()).unwrap_err(),
        &["cut off", "not c4d9eecf", &both.addresses[1]],
    );

    let public = Store { folder: None, addresses: Vec::new() };
    assert_eq!(["ml-100k", "ml-20m", "ml-25m", SET].map(|name| public.urls(name).len()), [2, 2, 1, 1]);
    assert!(public.urls("ml-1m").iter().all(|url| url.starts_with("https://")));
}
