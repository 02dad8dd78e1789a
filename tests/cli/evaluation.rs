//! `evaluate`, on a model small enough to work out by hand.

use crate::scratch::*;
use approx::assert_abs_diff_eq;
use serde_json::Value;

/// Ann scores a to e as 5, 4, 3, 2, 1 and Bob as 1, 2, 3, 4, 5. Ann has seen a and Bob has seen a
/// and d, so Ann's ranking is b c d e and Bob's is e c b; by popularity they are d b c e and b c e.
fn by_hand() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("hand/users.csv", "id,bias,f0\nann,0,1\nbob,0,-1\n");
    scratch.write("hand/items.csv", "id,bias,f0\na,0,2\nb,0,1\nc,0,0\nd,0,-1\ne,0,-2\n");
    scratch.write("hand/model.json", r#"{"mean": 3}"#);
    scratch.write("hand/history.csv", "user,item,rating\nann,a,5\nbob,a,1\nbob,d,4\n");
    scratch.write("test.csv", "user,item,rating\nann,b,5\nann,d,2\nann,new,4\nbob,b,4\ncat,a,1\n");
    scratch.ok("import hand -o m");
    scratch
}

fn assert_figures(metrics: &Value, expected: &[(&str, f64)]) {
    for (key, value) in expected {
        println!("{key}");
        assert_abs_diff_eq!(number(&metrics[key]), value, epsilon = 1e-9);
    }
}

#[test]
fn every_metric_equals_its_value_by_hand() {
    let scratch = by_hand();
    let ideal = 1.0 + 1.0 / 3f64.log2();
    for backend in ["cpu", "gpu", "reference"] {
        let metrics = scratch.json(&format!("evaluate m test.csv -k 2 --backend {backend}"));
        // Errors are 1, 0 and 2, the mean's are 2, 1 and 1, and the two cold pairs' are 1 and 2.
        let accuracy =
            [("mse", 5.0 / 3.0), ("rmse", (5f64 / 3.0).sqrt()), ("mae", 1.0), ("baseline_rmse", 2f64.sqrt())];
        assert_figures(&metrics, &accuracy);
        assert_figures(
            &metrics,
            &[
                ("gain", 1.0 - (5f64 / 6.0).sqrt()),
                ("scored", 3.0),
                ("cold", 2.0),
                ("rmse_with_cold", 2f64.sqrt()),
            ],
        );
        // Ann's two known relevant items are at places 1 and 3, and Bob's one is at place 3.
        assert_figures(
            &metrics,
            &[("k", 2.0), ("ranked_users", 2.0), ("precision", 0.25), ("recall", 0.25), ("coverage", 0.6)],
        );
        assert_figures(
            &metrics,
            &[("map", (5.0 / 6.0 + 1.0 / 3.0) / 2.0), ("map_at_k", 0.25), ("ndcg", 0.5 / ideal)],
        );
        assert_figures(
            &metrics["popular"],
            &[("precision", 0.75), ("recall", 1.0), ("ndcg", 1.0), ("coverage", 0.6)],
        );
    }
    let strict = scratch.json("evaluate m test.csv -k 2 --threshold 5");
    assert_figures(&strict, &[("ranked_users", 1.0), ("precision", 0.5), ("recall", 1.0), ("ndcg", 1.0)]);
    assert_figures(&scratch.json("evaluate m test.csv -k 100"), &[("precision", 0.015), ("recall", 1.0)]);
}

#[test]
fn only_cold_pairs_give_null_and_never_nan() {
    let scratch = by_hand();
    scratch.write("cold.csv", "user,item,rating\ncat,z,5\n");
    let metrics = scratch.json("evaluate m cold.csv");
    assert!(metrics["rmse"].is_null() && metrics["ndcg"].is_null());
    assert_figures(&metrics, &[("scored", 0.0), ("cold", 1.0), ("rmse_with_cold", 2.0)]);
    assert!(scratch.ok("evaluate m cold.csv").contains("RMSE n/a"));
}

#[test]
fn evaluate_agrees_with_train_and_warns_of_training_data() {
    let scratch = Scratch::with_films();
    let ratings = scratch.text("films/ratings.csv");
    let part = |held: bool| -> String {
        ratings
            .lines()
            .enumerate()
            .filter(|(n, _)| *n == 0 || (n % 5 == 0) == held)
            .map(|(_, line)| format!("{line}\n"))
            .collect()
    };
    scratch.write("a.csv", part(false));
    scratch.write("b.csv", part(true));
    let report = scratch.json("train a.csv --test b.csv --implicit --rank 4 -o m");
    assert_eq!(report["test"], scratch.json("evaluate m b.csv"));
    assert!(scratch.both("evaluate m a.csv").1.contains("was trained on"));
}
