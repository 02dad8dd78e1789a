//! What was asked is kept apart from what it came to.

use crate::scratch::*;
use serde_json::Value;

fn weights(settings: &Value) -> [f64; 4] {
    ["alpha", "lambda", "lambda_base", "item_power"].map(|name| number(&settings[name]))
}

#[test]
fn defaults_follow_the_data_again_at_a_retrain() {
    let scratch = Scratch::with_films();
    scratch.ok("synth much --implicit --users 900 --items 700 --ratings 9000");
    let first = scratch.json("train films --implicit --rank 4 --iters 2 --split none -o m");
    scratch.ok("update m much/ratings.csv");
    scratch.ok("export m all");
    let fresh = scratch.json("train all/history.csv --implicit --rank 4 --iters 2 --split none");
    assert_ne!(weights(&first["settings"]), weights(&fresh["settings"]));

    scratch.ok("import all -o imported");
    for model in ["m", "imported"] {
        let again = scratch.json(&format!("train {model} --iters 2 --split none"));
        assert_eq!(again["settings"], fresh["settings"]);
    }
    let wide = scratch.json("train m --rank 520 --iters 1 --split none");
    assert_eq!(wide["settings"]["solver"], "cg");
}

#[test]
fn what_was_chosen_stays_at_a_retrain() {
    let scratch = Scratch::with_films();
    scratch.ok("train films --implicit --rank 4 --alpha 7 --solver cholesky -o m");
    assert_eq!(scratch.json("train m")["settings"]["alpha"], 7.0);
    scratch.fails("train m --rank 520", 2, &["--solver cg"]);
}

#[test]
fn tune_weighs_a_run_as_train_does() {
    let scratch = Scratch::with_films();
    for flags in ["--alpha 3 --lambda-base 25", "--alpha 9", "--lambda 0.5"] {
        let tuned =
            scratch.json(&format!("tune films --implicit --split 90/10 --iters 2 --rank 2,4 {flags}"));
        for trial in tuned["trials"].as_array().unwrap() {
            let trained =
                scratch.json(&format!("train films --implicit --iters 2 --rank {} {flags}", trial["rank"]));
            assert_eq!(weights(trial), weights(&trained["settings"]), "{flags}");
            assert_eq!(trial["validation"]["ndcg"], trained["test"]["ndcg"], "{flags}");
        }
    }
}
