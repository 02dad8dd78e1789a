//! The limits that only a busy server reaches. Taking the permits here stands in for the load.

use super::{ServeOptions, Server, state::State};
use crate::{Model, Monitor, Query, Side, Subject, monitor};
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use tokio::sync::SemaphorePermit;

const PATIENCE: Duration = Duration::from_secs(60);
const GET: &str = "GET /model HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n";

struct Stop(AtomicBool);

impl Monitor for Stop {
    fn cancelled(&self) -> bool {
        self.0.load(Relaxed)
    }
}

struct Running {
    address: SocketAddr,
    state: Arc<State>,
    stop: Arc<Stop>,
    thread: Option<JoinHandle<()>>,
}

impl Running {
    fn new(max_queue: usize, timeout: f64) -> Self {
        let options = ServeOptions { port: 0, token: None, max_queue, timeout, ..ServeOptions::default() };
        let server = Server::bind("tests/fixtures/v2-explicit.als", &options).unwrap();
        let stop = Arc::new(Stop(AtomicBool::new(false)));
        Self {
            address: server.address(),
            state: server.state.clone(),
            stop: stop.clone(),
            thread: Some(thread::spawn(move || server.run(&*stop).unwrap())),
        }
    }

    fn occupy_workers(&self) -> SemaphorePermit<'_> {
        self.state.workers.try_acquire_many(self.state.workers.available_permits() as u32).unwrap()
    }

    fn send(&self, request: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    fn wait_for_free_places(&self, places: usize) {
        let start = Instant::now();
        while self.state.queue.available_permits() != places {
            assert!(start.elapsed() < PATIENCE, "the queue never had {places} free places");
            thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop.0.store(true, Relaxed);
        if let Some(thread) = self.thread.take() {
            thread.join().unwrap();
        }
    }
}

fn reply(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn a_full_queue_refuses_more() {
    let server = Running::new(1, 600.0);
    let busy = server.occupy_workers();
    let queued = server.send(GET);
    server.wait_for_free_places(0);
    let refused = reply(server.send(GET));
    assert!(refused.starts_with("HTTP/1.1 503") && refused.contains("too many"), "{refused}");
    assert!(reply(server.send(&GET.replace("/model", "/healthz"))).starts_with("HTTP/1.1 200"));
    drop(busy);
    assert!(reply(queued).starts_with("HTTP/1.1 200"));
}

#[test]
fn a_request_that_times_out_leaves_the_queue() {
    let server = Running::new(1, 0.05);
    let _busy = server.occupy_workers();
    let late = reply(server.send(GET));
    assert!(late.starts_with("HTTP/1.1 503") && late.contains("too long"), "{late}");
    assert_eq!(server.state.queue.available_permits(), 1);
}

#[test]
fn a_client_that_closes_leaves_the_queue_and_one_that_half_closes_is_answered() {
    let server = Running::new(2, 600.0);
    let expected = reply(server.send(GET));
    let busy = server.occupy_workers();
    let closing = server.send(GET);
    let half_closing = server.send(GET);
    server.wait_for_free_places(0);
    half_closing.shutdown(Shutdown::Write).unwrap();
    drop(closing);
    server.wait_for_free_places(1);
    // The early first byte shows that this client has been checked too.
    assert_eq!(half_closing.peek(&mut [0; 8]).unwrap(), 1);
    drop(busy);
    let found = reply(half_closing);
    assert!(found.starts_with("HTTP/1.1 200 OK\r\n"), "{found}");
    assert_eq!(found.lines().last(), expected.lines().last());
}

#[test]
fn small_bodies_are_read_when_large_ones_have_taken_the_memory() {
    let server = Running::new(1, 600.0);
    let post = |length: usize| {
        let head = format!("POST /recommendations HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}");
        reply(server.send(&format!("{head}\r\nConnection: close\r\n\r\n{:length$}", "{}")))
    };
    let just_large = (16 << 10) + 1;
    let taken = server.state.body_bytes.try_acquire_many(super::body::SHARED_BYTES as u32).unwrap();
    assert!(post(2).contains("nothing is rated"));
    assert!(post(just_large).contains("too many large bodies"));
    drop(taken);
    assert!(post(just_large).contains("nothing is rated"));
    assert_eq!(server.state.body_bytes.available_permits(), super::body::SHARED_BYTES);
}

#[test]
fn a_question_stops_once_nobody_waits_for_it() {
    let model = Model::load("tests/fixtures/v2-explicit.als").unwrap();
    let user = model.id(Side::Users, 0);
    let query = Query { explain: 1, include_seen: true, ..Query::default() };
    let explain = || model.recommend(Subject::User(user), &query).unwrap();
    let waiting = Arc::new(());
    let interest = Arc::downgrade(&waiting);
    let wanted = monitor::while_wanted(interest.clone(), explain);
    let given_up = monitor::while_wanted(interest, || {
        drop(waiting);
        explain()
    });
    assert_eq!(given_up, None);
    assert_eq!(wanted, Some(explain()));
}
