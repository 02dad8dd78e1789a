//! Counters, in Prometheus's text format. Labels are routes' patterns, never ids.

use crate::{Model, Side};
use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// The upper bounds of the histogram, in seconds.
const BUCKETS: [f64; 10] = [1e-4, 2.5e-4, 1e-3, 2.5e-3, 0.01, 0.025, 0.1, 0.25, 1.0, f64::INFINITY];

#[derive(Default)]
pub struct Metrics(Mutex<Counts>);

#[derive(Default, Clone)]
struct Counts {
    requests: BTreeMap<(&'static str, u16), u64>,
    buckets: [u64; BUCKETS.len()],
    seconds: f64,
    reloads: u64,
    /// A file that is tried again and again counts once.
    failed_reloads: u64,
}

impl Metrics {
    fn counts(&self) -> std::sync::MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn count_request(&self, route: &'static str, status: u16, time: Duration) {
        let seconds = time.as_secs_f64();
        let mut counts = self.counts();
        *counts.requests.entry((route, status)).or_default() += 1;
        counts.buckets[BUCKETS.partition_point(|&bound| bound < seconds)] += 1;
        counts.seconds += seconds;
    }

    pub fn count_reload(&self) {
        self.counts().reloads += 1;
    }

    pub fn count_failed_reload(&self) {
        self.counts().failed_reloads += 1;
    }

    pub fn text(&self, model: &Model) -> String {
        let Counts { requests, buckets, seconds, reloads, failed_reloads } = self.counts().clone();
        let mut text = String::new();
        let mut family = |name: &str, kind: &str, help: &str, samples: Vec<String>| {
            text += &format!("# HELP als_gpu_{name} {help}\n# TYPE als_gpu_{name} {kind}\n");
            text.extend(samples.iter().map(|sample| format!("als_gpu_{name}{sample}\n")));
        };
        let by_route = requests
            .iter()
            .map(|((route, status), count)| format!("{{route=\"{route}\",status=\"{status}\"}} {count}"));
        family("requests_total", "counter", "Requests answered.", by_route.collect());
        let bucket = |(at, bound): (usize, &f64)| {
            format!(
                "_bucket{{le=\"{}\"}} {}",
                bound.to_string().replace("inf", "+Inf"),
                buckets[..=at].iter().sum::<u64>()
            )
        };
        let totals = [format!("_sum {seconds}"), format!("_count {}", buckets.iter().sum::<u64>())];
        family(
            "request_seconds",
            "histogram",
            "Time to answer.",
            BUCKETS.iter().enumerate().map(bucket).chain(totals).collect(),
        );
        family(
            "reloads_total",
            "counter",
            "Changed model files that loaded, or that failed at the first try.",
            vec![format!("{{result=\"failed\"}} {failed_reloads}"), format!("{{result=\"ok\"}} {reloads}")],
        );
        family(
            "model_users",
            "gauge",
            "Users of the current model.",
            vec![format!(" {}", model.ids(Side::Users).len())],
        );
        family(
            "model_items",
            "gauge",
            "Items of the current model.",
            vec![format!(" {}", model.ids(Side::Items).len())],
        );
        text
    }
}
