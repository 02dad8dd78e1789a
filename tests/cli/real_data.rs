//! The command on public data, which cannot be redistributed. These tests are ignored by default;
//! `scripts/test` runs them when `ALS_GPU_DATA_DIR` is set. It must hold the sets
//! that `docs/development.md` lists.

use crate::scratch::*;
use approx::{assert_abs_diff_eq, assert_relative_eq};
use serde_json::json;
use std::collections::HashMap;

const DIGITS: &str = "--split 60/20/20 --split-by timestamp-digit";

fn data(name: &str) -> String {
    let path = std::path::absolute(std::env::var("ALS_GPU_DATA_DIR").expect("set ALS_GPU_DATA_DIR"))
        .unwrap()
        .join(name);
    assert!(path.exists(), "{} is missing", path.display());
    path.display().to_string().replace(' ', "~")
}

fn test_figure(arguments: &str, key: &str) -> f64 {
    let figure = number(&Scratch::new().json(&format!("train {arguments}"))["test"][key]);
    println!("{arguments}: {key} {figure}");
    figure
}

#[test]
#[ignore = "SKIPPED: needs the public data sets in ALS_GPU_DATA_DIR"]
fn the_main_job_on_the_cpu_and_the_gpu() {
    let (scratch, set) = (Scratch::new(), data("ml-1m"));
    let cpu = scratch.json(&format!("train --rank 50 --iters 10 {set} --backend cpu -o m"));
    assert_eq!(
        [&cpu["ratings"], &cpu["users"], &cpu["items"]],
        [&json!(1_000_209), &json!(6040), &json!(3706)]
    );
    assert!(number(&cpu["test"]["rmse"]) <= 0.825, "{cpu}");
    assert_abs_diff_eq!(
        test_figure(&format!("{set} --backend gpu"), "rmse"),
        number(&cpu["test"]["rmse"]),
        epsilon = 1e-4
    );
    assert_eq!(texts(&scratch.json("similar m --item toy~story~(1995)"), "title")[0], "Toy Story 2 (1999)");
}

#[test]
#[ignore = "SKIPPED: needs the public data sets in ALS_GPU_DATA_DIR"]
fn the_summary_of_ml_100k() {
    let info = Scratch::new().json(&format!("info {}", data("ml-100k")));
    assert_abs_diff_eq!(
        [number(&info["mean"]), number(&info["stdev"])][..],
        [3.529_860, 1.125_668][..],
        epsilon = 5e-7
    );
}

/// The expected figures are PySpark 4.3.0's on the same split.
#[test]
#[ignore = "SKIPPED: needs the public data sets in ALS_GPU_DATA_DIR"]
fn the_spark_preset_gives_sparks_figures() {
    for (rank, lambda, iters, spark) in [
        (8, 0.1, 20, 0.8712),
        (12, 0.1, 20, 0.8693),
        (8, 1.0, 10, 1.3572),
        (8, 10.0, 10, 3.753),
        (50, 0.01, 10, 1.0722),
    ] {
        let report = Scratch::new().json(&format!(
            "train {} {DIGITS} --preset spark --rank {rank} --lambda {lambda} --iters {iters}",
            data("ml-1m")
        ));
        assert_eq!(report["split"], json!({"train": 602_241, "validation": 198_919, "test": 199_049}));
        println!("{rank} {lambda} {iters}: {}", report["test"]["rmse"]);
        assert_relative_eq!(number(&report["test"]["rmse"]), spark, max_relative = 0.01);
    }
}

#[test]
#[ignore = "SKIPPED: needs the public data sets in ALS_GPU_DATA_DIR"]
fn the_grid_picks_the_usual_lambda() {
    let grid =
        "--preset spark --split 80/10/10 --rank 5,10,15,20,25 --iters 5,10,15,20,25 --lambda 0.05,0.1,1,5,10";
    let report = Scratch::new().json(&format!("tune {} {grid}", data("ml-100k")));
    let trials = report["trials"].as_array().unwrap();
    assert_eq!((trials.len(), number(&report["best"]["lambda"])), (125, 0.1));
    for (lambda, expected) in [(0.1, 0.93), (1.0, 1.38), (5.0, 3.70)] {
        let own = trials.iter().filter(|trial| number(&trial["lambda"]) == lambda);
        let best = own.map(|trial| number(&trial["validation"]["rmse"])).fold(f64::MAX, f64::min);
        println!("lambda {lambda}: {best}");
        assert_relative_eq!(best, expected, max_relative = 0.025);
    }
}

#[test]
#[ignore = "SKIPPED: needs the public data sets in ALS_GPU_DATA_DIR"]
fn default_lists_are_not_led_by_rarely_rated_films() {
    let scratch = Scratch::new();
    let [default, spark] = ["", "--preset spark"].map(|flags| {
        scratch.ok(&format!("train {} -o m {flags}", data("ml-100k")));
        let (popular, lists) = (
            scratch.json("recommend m --user none --fallback-popular -k 9999"),
            scratch.json("recommend m --all"),
        );
        let counts: HashMap<_, _> = texts(&popular, "item").into_iter().zip(scores(&popular)).collect();
        texts(&lists, "item").iter().filter(|item| counts[*item] < 10.0).count() as f64 / 9430.0
    });
    println!(
        "recommended films with fewer than 10 ratings: {default} by default, {spark} with the spark preset"
    );
    assert!(default < 0.02 && spark > default);
}
