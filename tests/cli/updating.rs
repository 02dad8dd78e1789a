//! `update`, and `train MODEL`.

use crate::scratch::*;
use als_gpu::{Model, Side};
use approx::assert_abs_diff_eq;
use serde_json::json;
use std::collections::HashMap;

const BATCH: &str = "user,item,rating\nnew,1,5\nnew,3,5\nnew,2,1\nnew,fresh,4\n7,fresh,5\n";

/// Each id's factors and bias, as bits.
fn vectors(scratch: &Scratch, name: &str, side: Side) -> HashMap<String, Vec<u32>> {
    let model = Model::load(scratch.path(name)).unwrap();
    let (factors, biases) = (model.factors(side), model.biases(side));
    let rows = factors.chunks(model.settings().rank).zip(biases);
    let bits = rows.map(|(row, bias)| row.iter().chain([&bias]).map(|number| number.to_bits()).collect());
    model.ids(side).map(String::from).zip(bits).collect()
}

fn moved(scratch: &Scratch, side: Side) -> Vec<String> {
    let (old, new) = (vectors(scratch, "m", side), vectors(scratch, "next", side));
    let mut ids: Vec<_> =
        new.into_iter().filter(|(id, bits)| old.get(id) != Some(bits)).map(|row| row.0).collect();
    ids.sort();
    ids
}

#[test]
fn only_the_touched_rows_move_and_their_own_ratings_give_their_lists() {
    for flags in ["", "--bayes --iters 20", "--implicit --solver cg", "--preset spark --nonnegative"] {
        let scratch = Scratch::with_model(flags);
        scratch.write("batch.csv", BATCH);
        scratch.write("mine.csv", "item,rating\n1,5\n3,5\n2,1\nfresh,4\n");
        let mut lists = Vec::new();
        for backend in ["reference", "gpu", "cpu"] {
            let report = scratch.json(&format!("update m batch.csv -o next --backend {backend}"));
            for (key, count) in [("added", 5), ("changed", 0), ("new_users", 1), ("new_items", 1)] {
                assert_eq!(report[key], count, "{key} with {flags}");
            }
            assert_eq!(moved(&scratch, Side::Users), ["7", "new"]);
            assert_eq!(moved(&scratch, Side::Items), ["1", "2", "3", "fresh"]);
            lists.push(scores(&scratch.json("recommend next --user new")));
        }
        lists.push(scores(&scratch.json("recommend next --ratings mine.csv")));
        lists.iter().for_each(|list| assert_abs_diff_eq!(list[..], lists[0][..], epsilon = 1e-3));
        let [old, new] = ["m", "next"].map(|name| scores(&scratch.json(&format!("predict {name} 9 9"))));
        assert_eq!(old, new, "the scale is frozen");
    }
}

#[test]
fn a_repeated_pair_follows_the_objectives_rule() {
    for (flags, history) in [("", vec![2.0]), ("--implicit", vec![7.0]), ("--preset spark", vec![5.0, 2.0])] {
        let scratch = Scratch::new();
        scratch.write("r.csv", "user,item,rating\na,x,5\nb,x,1\nb,y,3\n");
        scratch.write("batch.csv", "user,item,rating\na,x,2\n");
        scratch.ok(&format!("train r.csv --rank 1 --split none -o m {flags}"));
        assert_eq!(scratch.json("update m batch.csv")["changed"], 2 - history.len());
        assert_eq!(scores(&scratch.json("history m --user a")), history);
    }
}

#[test]
fn people_are_forgotten_and_items_withdrawn() {
    let scratch = Scratch::with_films();
    scratch.write("r.csv", scratch.text("films/ratings.csv") + "secret-name,1,5,1\nsecret-name,2,1,1\n");
    scratch.write(
        "ages.csv",
        (1..=60).fold("user,age\nsecret-name,3\n".to_owned(), |all, n| all + &format!("{n},{}\n", n % 5)),
    );
    scratch.ok("train r.csv --titles films/movies.csv --user-features ages.csv --rank 4 -o m");
    scratch.write("people.txt", "secret-name\nnobody\n");
    scratch.write("items.txt", "Harbour Lights (1991)\n");
    let holds =
        |name, text: &str| scratch.read(name).windows(text.len()).any(|bytes| bytes == text.as_bytes());
    let report = scratch.json("update m --forget-users people.txt --remove-items items.txt -o next");
    assert_eq!((&report["forgotten_users"], &report["removed_items"]), (&json!(1), &json!(1)));
    assert!(holds("m", "secret-name") && !holds("next", "secret-name") && !holds("next", "Lights (1991)"));
    assert!(moved(&scratch, Side::Users).is_empty() && moved(&scratch, Side::Items).is_empty());
    assert!(!texts(&scratch.json("recommend next --user 3 -k 99 --include-seen"), "item").contains(&"1"));
}

#[test]
fn updates_at_once_lose_nothing_and_a_bad_batch_changes_nothing() {
    let scratch = Scratch::with_model("");
    let (before, had) = (scratch.read("m"), number(&scratch.json("info m")["ratings"]));
    scratch.write("bad.csv", "user,item,rating\nnew,1,5\nnew,2,five\n");
    scratch.fails("update m bad.csv", 1, &["bad.csv", "line 3"]);
    scratch.fails("update m films/ratings.csv -o films/movies.csv", 2, &["is no model"]);
    assert!(scratch.read("m") == before);
    let start = |n| {
        scratch.write(&format!("{n}.csv"), format!("user,item,rating\nnew{n},1,5\nnew{n},2,1\n"));
        scratch.command(&format!("update m {n}.csv -q")).stdout(std::process::Stdio::null()).spawn().unwrap()
    };
    for mut child in (0..12).map(start).collect::<Vec<_>>() {
        assert!(child.wait().unwrap().success());
    }
    assert_eq!(number(&scratch.json("info m")["ratings"]), had + 24.0);
}

#[test]
fn a_model_of_the_first_format_is_updated() {
    let scratch = Scratch::new();
    scratch.write("batch.csv", "user,item,rating\nnew,8,4\n");
    for name in ["explicit", "implicit"] {
        scratch.write("m", std::fs::read(project(&format!("tests/fixtures/v1-{name}.als"))).unwrap());
        scratch.ok("update m batch.csv -o next");
        assert_eq!(
            (moved(&scratch, Side::Users), moved(&scratch, Side::Items)),
            (vec!["new".into()], vec!["8".into()])
        );
    }
}

#[test]
fn a_model_is_retrained_from_its_own_history() {
    let scratch = Scratch::with_model("--seed 5");
    let more: String = BATCH.lines().skip(1).map(|line| format!("{line},1500000000\n")).collect();
    scratch.write("batch.csv", format!("user,item,rating,timestamp\n{more}"));
    scratch.ok("update m batch.csv");
    scratch.ok("train m -o m");
    scratch.write("films/ratings.csv", scratch.text("films/ratings.csv") + &more);
    scratch.ok("train films --rank 4 --seed 5 -o next");
    assert!(scratch.read("m") == scratch.read("next"));
}

#[test]
fn a_slip_is_a_bad_row_and_its_warnings_outlast_quiet() {
    let scratch = Scratch::with_model("");
    let before = scratch.read("m");
    scratch.write("slip.csv", "user,item,rating\nnew,1,4\n7,15,45\n");
    scratch.fails("update m slip.csv -q", 1, &["slip.csv, line 3", "45", "1 to 5", "--allow-off-scale"]);
    assert!(scratch.read("m") == before);
    let report = scratch.json("update m slip.csv --skip-bad-rows -o next");
    assert_eq!((&report["added"], &report["skipped"]), (&json!(1), &json!(1)));
    for command in ["update m slip.csv --allow-off-scale -q", "train m -q", "tune m --rank 2,3 -q"] {
        let warnings = scratch.both(command).1;
        assert_eq!(warnings.matches(r#"45 (user "7", item "15")"#).count(), 1, "{command}: {warnings}");
        assert!(warnings.lines().all(|line| line.starts_with("warning: ")), "{command}: {warnings}");
    }
}

#[test]
fn a_quiet_hour_is_no_error_and_rewrites_nothing() {
    let scratch = Scratch::with_model("");
    let written = || scratch.path("m").metadata().unwrap().modified().unwrap();
    let before = written();
    for text in ["user,item,rating\n", "userId;movieId;rating;timestamp", "\u{feff}user,item\r\n\r\n", ""] {
        scratch.write("new.csv", text);
        assert_eq!(scratch.both("update m new.csv -q").1, "");
    }
    assert_eq!(written(), before);
    scratch.write("people.txt", "7\n");
    assert_eq!(scratch.json("update m new.csv --forget-users people.txt")["forgotten_users"], 1);
    scratch.ok("update m new.csv -o next");
    assert!(scratch.read("m") == scratch.read("next"));
    scratch.fails("train new.csv", 1, &["no ratings"]);
}

#[test]
fn items_are_renamed() {
    let scratch = Scratch::with_model("");
    scratch.write("batch.csv", "user,item,rating\nnew,9,4\n");
    scratch.write("names.csv", "item,title\n2,Second Thoughts\n");
    for command in ["update m", "update m batch.csv", "train m"] {
        scratch.ok(&format!("{command} --titles names.csv -o next"));
        let model = Model::load(scratch.path("next")).unwrap();
        assert_eq!(
            [model.title("1"), model.title("2")],
            ["Harbour Lights (1991)", "Second Thoughts"].map(Some)
        );
    }
}

#[test]
fn the_usage_line_has_the_model_first() {
    assert!(Scratch::new().ok("update --help").contains("update [OPTIONS] <MODEL> [DATA]"));
}

#[test]
fn a_features_file_with_only_a_header_is_nothing_to_update_and_nothing_to_train_on() {
    let scratch = Scratch::with_model("");
    let before = scratch.read("m");
    scratch.write("none.csv", "item,kind\n");
    scratch.ok("update m --item-features none.csv");
    assert!(scratch.read("m") == before);
    scratch.fails("train films --item-features none.csv", 1, &["none.csv", "empty but for any header"]);
}
