//! Measuring on what happens next: splits that follow time, their baselines, and one model against another.

use crate::scratch::*;
use crate::time::viewing;
use approx::assert_abs_diff_eq;
use serde_json::json;

/// Until day 6, `old` is the most bought, and `hot` the most lately. From then on, `a` buys `old` again, `hot`
/// and something new; `b` buys only `old` again; and a stranger buys `hot`.
const SALES: &str = "user,item,time\na,old,2024-01-01\na,mid,2024-01-01\nb,old,2024-01-01\nb,old,2024-01-02\n\
    c,old,2024-01-02\nc,mid,2024-01-02\nd,other,2024-01-02\nb,other,2024-01-02\nd,hot,2024-01-05\n\
    a,old,2024-01-06\na,hot,2024-01-06\na,new,2024-01-07\nb,old,2024-01-07\ne,hot,2024-01-08\n";

#[test]
fn a_cut_in_time_comes_before_repeats_are_merged() {
    let scratch = Scratch::new();
    scratch.write("sales.csv", SALES);
    let train = "train sales.csv --implicit --rank 2 --split-at 2024-01-06";
    let report = scratch.json(&format!("{train} --no-refit -o m"));
    assert_eq!(report["split"], json!({"train": 8, "validation": 0, "test": 5}));
    let history = scratch.json("history m --user b");
    assert_eq!((texts(&history, "item"), scores(&history)), (vec!["old", "other"], vec![2.0, 1.0]));

    let test = &report["test"];
    assert_eq!((&test["ranked_users"], &test["unlistable"]), (&json!(1), &json!({"seen": 2, "unknown": 1})));
    assert_abs_diff_eq!(number(&test["popular"]["ndcg"]), 1.0 / 3f64.log2());
    assert_eq!((number(&test["trending"]["ndcg"]), test["again"].is_null()), (1.0, true));
    assert_eq!((&test["new_users"]["users"], number(&test["new_users"]["ndcg"])), (&json!(1), 1.0));
    // `a` could have had three hits, and `b` has none.
    let ideal = 1.0 + 1.0 / 3f64.log2() + 0.5;
    assert_abs_diff_eq!(
        number(&test["ndcg_with_unlistable"]),
        number(&test["ndcg"]) / ideal / 2.0,
        epsilon = 1e-12
    );
    let words = scratch.ok(train);
    assert!(
        words.contains("2 had before")
            && words.contains("--include-seen")
            && words.contains("1 of unknown items"),
        "{words}"
    );

    let test = &scratch.json(&format!("{train} --include-seen"))["test"];
    assert_eq!((&test["ranked_users"], &test["unlistable"]["seen"]), (&json!(2), &json!(0)));
    // `b` is given `old` first. `a` is given their own two items, and then `hot`.
    assert_abs_diff_eq!(number(&test["again"]["precision"]), 0.15);

    scratch.ok(&format!("{train} -o whole"));
    assert_eq!(scores(&scratch.json("history whole --user b")), [3.0, 1.0]);
}

#[test]
fn a_cut_that_cannot_be_made_is_refused() {
    let scratch = Scratch::new();
    scratch.write("sales.csv", SALES);
    let train = "train sales.csv --implicit";
    scratch.fails(&format!("{train} --split-at 2025-01-01"), 2, &["--split-at", "2024-01-01", "2024-01-08"]);
    scratch.fails(&format!("{train} --split-at tomorrow"), 2, &["--split-at", "2024-11-30"]);
    for other in ["--split 80/20", "--split-by last", "--test sales.csv"] {
        scratch.fails(&format!("{train} --split-at 2024-01-06 {other}"), 2, &["--split-at"]);
    }
}

#[test]
fn a_random_split_of_dated_rows_is_said_to_flatter() {
    let scratch = viewing("");
    for (flags, flatters) in
        [("", true), ("--split-by user", true), ("--split-by time", false), ("--split none", false)]
    {
        assert_eq!(
            scratch.both(&format!("train viewing --rank 2 --iters 1 {flags}")).1.contains("flatter"),
            flatters,
            "{flags}"
        );
    }
}

#[test]
fn tune_measures_and_keeps_the_lists_that_train_does() {
    let scratch = viewing("");
    let flags = "viewing --rank 4 --iters 3 --split 80/10/10 --split-by time --lambda-base 5";
    let tuned = scratch.json(&format!("tune {flags} --lambda 0.05,50 -o tuned"));
    let trained = scratch.json(&format!("train {flags} --lambda 0.05 -o trained"));
    assert_eq!((&tuned["test"], &tuned["test"]["by"]), (&trained["test"], &json!("soon")));
    assert!(scratch.read("tuned") == scratch.read("trained"));
    let split = &scratch.json("tune viewing --rank 2,4 --iters 1 --split-at 2024-01-01")["split"];
    assert_abs_diff_eq!(number(&split["validation"]) / number(&split["train"]), 1.0 / 9.0, epsilon = 0.002);
}

#[test]
fn against_tells_a_worse_model_from_a_better_and_from_itself() {
    let scratch = viewing("");
    let text = scratch.text("viewing/ratings.csv");
    let is_late = |line: &&str| {
        line.rsplit(',').next().unwrap().parse::<i64>().map_or(true, |time| time >= 1_720_000_000)
    };
    scratch.write("later.csv", text.lines().filter(is_late).collect::<Vec<_>>().join("\n"));
    let train = "train viewing --split-at 1720000000 --no-refit";
    scratch.ok(&format!("{train} --rank 8 -o good"));
    scratch.ok(&format!("{train} --rank 1 --no-time -o poor"));
    for (by, metric) in [("rating", "rmse"), ("auto", "ndcg")] {
        let run = |model: &str, other: &str| {
            let output = scratch
                .command(&format!("evaluate {model} later.csv --by {by} --against {other} --json"))
                .output()
                .unwrap();
            (output.status.code(), serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap())
        };
        let (better, worse, same) = (run("good", "poor"), run("poor", "good"), run("good", "good"));
        let verdicts = [&better, &worse, &same]
            .map(|(status, report)| (*status, report["against"]["verdict"].as_str().unwrap()));
        assert_eq!(verdicts, [(Some(0), "better"), (Some(1), "worse"), (Some(0), "unclear")]);
        let against = &better.1["against"];
        assert_eq!(against["metric"], metric);
        assert_abs_diff_eq!(number(&against["model"]), number(&better.1[metric]), epsilon = 1e-9);
        assert_abs_diff_eq!(number(&against["other"]), number(&worse.1[metric]), epsilon = 1e-9);
        let [low, high] = [0, 1].map(|end| number(&against["interval"][end]));
        assert!(low < high && (high - low) < number(&against["difference"]).abs());
        assert_abs_diff_eq!(low.midpoint(high), number(&against["difference"]), epsilon = 1e-12);
    }
    // A model that has seen the ratings cannot win by that.
    scratch.fails("evaluate m later.csv --against good", 1, &["neither model", "--no-refit"]);
}
