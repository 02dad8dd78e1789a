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
    /// Those that failed, and those that did not.
    reloads: [u64; 2],
}

impl Metrics {
    fn counts(&self) -> std::sync::MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn count_request(&self, route: &'static str, status: u16, time: Duration) {
        let (mut counts, seconds) = (self.counts(), time.as_secs_f64());
        *counts.requests.entry((route, status)).or_default() += 1;
        counts.buckets[BUCKETS.partition_point(|&bound| bound < seconds)] += 1;
        counts.seconds += seconds;
    }

    pub fn count_reload(&self, succeeded: bool) {
        self.counts().reloads[usize::from(succeeded)] += 1;
    }

    pub fn text(&self, model: &Model) -> String {
        let (Counts { requests, buckets, seconds, reloads }, mut text) =
            (self.counts().clone(), String::new());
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
        let by_result = ["failed", "ok"]
            .iter()
            .zip(reloads)
            .map(|(result, count)| format!("{{result=\"{result}\"}} {count}"));
        family("reloads_total", "counter", "Times that a changed model file was tried.", by_result.collect());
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
