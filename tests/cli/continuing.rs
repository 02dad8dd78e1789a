//! `--init`: what is inherited, and what may be replaced.

use crate::scratch::*;
use als_gpu::{ErrorKind, Model, Ratings, ReadOptions, TrainOptions};
use serde_json::json;

#[test]
fn a_batch_does_not_replace_the_model_that_it_continues() {
    let scratch = Scratch::with_model("");
    let (before, had) = (scratch.read("m"), number(&scratch.json("info m")["ratings"]) as usize);
    scratch.write("batch.csv", "user,item,rating\nnew,1,5\nnew,2,4\n");
    scratch.fails("train batch.csv --init m -o m", 2, &["als-gpu update", "--allow-drop", "ratings of m"]);
    scratch.fails("tune batch.csv --init m -o ./m", 2, &["als-gpu update"]);
    assert!(scratch.read("m") == before);

    let mut options = TrainOptions::default();
    (options.settings.rank, options.init) = (4, Some(Model::load(scratch.path("m")).unwrap()));
    let batch = Ratings::read(scratch.path("batch.csv"), &ReadOptions::default(), &()).unwrap();
    let model = als_gpu::train(batch, &options, &()).unwrap().model;
    assert_eq!(model.save(scratch.path("m")).unwrap_err().kind(), ErrorKind::Settings);
    assert!(scratch.read("m") == before);

    // Another path, even one that holds some other model, loses nothing of this one.
    for flags in ["-o other", "-o other", "-o m --allow-drop"] {
        let report = scratch.json(&format!("train batch.csv --init m {flags}"));
        assert_eq!(report["dropped"], json!({"ratings": had, "users": 60, "items": 38}));
    }
    assert_eq!(scratch.json("info m")["ratings"], 2);
}

#[test]
fn a_window_slides() {
    let scratch = Scratch::with_films();
    let all = scratch.text("films/ratings.csv");
    let (header, rows) = all.split_once('\n').unwrap();
    for (name, start) in [("old.csv", 0), ("new.csv", 200)] {
        let window: Vec<_> = rows.lines().skip(start).take(500).collect();
        scratch.write(name, format!("{header}\n{}\n", window.join("\n")));
    }
    scratch.ok("train old.csv --rank 4 -o m");
    assert_eq!(scratch.json("train new.csv --init m -o m")["dropped"]["ratings"], 200);
    assert_eq!(scratch.json("train new.csv --init m -o m")["dropped"]["ratings"], 0);
}

#[test]
fn settings_are_inherited_unless_a_choice_rules_them_out() {
    for (first, then, expected) in [
        (
            "--implicit --alpha 7",
            "--preset spark",
            json!({"implicit": true, "preset": "spark", "alpha": 1.0}),
        ),
        ("--implicit --alpha 7", "--implicit", json!({"alpha": 7.0, "rank": 4})),
        ("--implicit --alpha 7", "--no-implicit", json!({"implicit": false, "alpha": null})),
        ("--preset ials", "--no-implicit", json!({"implicit": false, "preset": "default"})),
        ("--preset ials", "--preset default", json!({"implicit": true, "preset": "default"})),
        ("--nonnegative --seed 7", "--implicit", json!({"nonnegative": true, "seed": 7})),
        ("--nonnegative", "--no-nonnegative --solver cg", json!({"nonnegative": false, "solver": "cg"})),
        ("--solver cg --cg-steps 5", "--implicit", json!({"solver": "cg", "cg_steps": 5})),
        ("--solver cg --iters 2", "--nonnegative", json!({"nonnegative": true, "iters": 10})),
    ] {
        let report = Scratch::with_model(first).json(&format!("train films --init m {then}"));
        for (key, value) in expected.as_object().unwrap() {
            assert_eq!(&report["settings"][key], value, "{key} after {first}, then {then}");
        }
    }
}

#[test]
fn only_a_file_of_the_same_kind_is_replaced() {
    let scratch = Scratch::with_model("");
    let model = Model::load(scratch.path("m")).unwrap();
    let weights = b"\x10\0\0\0\0\0\0\0{\"other\":{}}    ";
    for (name, content, replaced) in [
        ("r.csv", &b"user,item,rating\n1,1,4\n"[..], false),
        ("weights.safetensors", weights, false),
        ("empty", b"", true),
        ("cut", &scratch.read("m")[..100], true),
    ] {
        scratch.write(name, content);
        assert_eq!(model.save(scratch.path(name)).is_ok(), replaced, "{name}");
        assert_eq!(scratch.read(name) != content, replaced, "{name}");
    }
    for name in ["r.csv", "m"] {
        scratch.fails(&format!("tune films --report {name}"), 2, &[name, "is no report"]);
    }
    for _ in 0..2 {
        scratch.ok("tune films --rank 2,3 --iters 1 --report page");
    }
}

#[test]
fn equal_ratings_point_to_implicit() {
    let scratch = Scratch::new();
    scratch.write("r.csv", "user,item,rating\na,x,1\na,y,1\nb,x,1\n");
    let notes = scratch.both("train r.csv --rank 1").1;
    assert!(notes.contains("every rating is 1") && notes.contains("--implicit"), "{notes}");
    assert!(!scratch.both("train r.csv --rank 1 --implicit").1.contains("every rating"));
}
