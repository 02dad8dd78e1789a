//! A model's events, through updates, forgetting, retraining, export and import.

use crate::scratch::*;
use crate::time::{shop, viewing};
use safetensors::SafeTensors;

const TABLES: [&str; 7] = [
    "event_offsets",
    "event_items",
    "event_times",
    "item_trends",
    "follows_items",
    "follows_values",
    "history_values",
];

fn tables(scratch: &Scratch, model: &str) -> Vec<Vec<u8>> {
    let bytes = scratch.read(model);
    let file = SafeTensors::deserialize(&bytes).unwrap();
    TABLES.map(|name| file.tensor(name).unwrap().data().to_vec()).into()
}

/// Writes the header of `shop.csv`, and the rows that pass.
fn part(scratch: &Scratch, name: &str, passes: impl Fn(usize, &str) -> bool) {
    let text = scratch.text("shop.csv");
    let rows = text.lines().enumerate().filter(|&(row, line)| row == 0 || passes(row, line));
    scratch.write(name, rows.map(|found| found.1).collect::<Vec<_>>().join("\n"));
}

const TRAIN: &str = "--implicit --rank 4 --iters 2 --split none";

#[test]
fn an_update_gives_the_tables_of_training_afresh_and_a_replay_changes_nothing() {
    let scratch = shop();
    part(&scratch, "first.csv", |row, _| row <= 10_000);
    // It overlaps what the model has.
    part(&scratch, "second.csv", |row, _| row > 9_000);
    scratch.ok(&format!("train first.csv {TRAIN} -o m"));
    scratch.ok(&format!("train shop.csv {TRAIN} -o whole"));
    assert_ne!(scratch.json("recommend m --trending")[0]["item"], "umbrella");
    assert_eq!(scratch.json("update m second.csv")["already_held"], 1_000);
    assert!(tables(&scratch, "m") == tables(&scratch, "whole"));
    assert_eq!(scratch.json("recommend m --trending")[0]["item"], "umbrella");

    let before = scratch.read("m");
    let report = scratch.json("update m second.csv");
    assert_eq!((number(&report["added"]), number(&report["changed"])), (0.0, 0.0));
    assert!(scratch.read("m") == before);
}

#[test]
fn forgetting_takes_a_users_events_out_of_every_table() {
    let scratch = shop();
    scratch.write("shop.csv", scratch.text("shop.csv") + "zed,book1,1800000000\nzed,book400,1800000001\n");
    part(&scratch, "rest.csv", |_, line| !line.starts_with("zed") && !line.contains("umbrella"));
    scratch.ok(&format!("train shop.csv {TRAIN} -o m"));
    scratch.ok(&format!("train rest.csv {TRAIN} -o rest"));
    scratch.write("users.txt", "zed\n");
    scratch.write("items.txt", "umbrella\n");
    scratch.ok("update m --forget-users users.txt --remove-items items.txt");
    assert!(tables(&scratch, "m") == tables(&scratch, "rest"));
    assert_eq!(scratch.json("info m")["last_event"], scratch.json("info rest")["last_event"]);
}

#[test]
fn a_rating_is_the_latest_by_time_and_a_row_with_no_time_is_the_latest_of_all() {
    let scratch = viewing("");
    let rating = |batch: &str| {
        scratch.write("batch.csv", batch);
        scratch.ok("update m batch.csv");
        scores(&scratch.json("history m --user ada"))
    };
    assert_eq!(rating("user,item,rating,time\nada,9,4,2025-02-01\n"), [4.0]);
    assert_eq!(rating("user,item,rating,time\nada,9,1,2025-01-01\n"), [4.0], "it arrived late");
    assert_eq!(rating("user,item,rating,time\nada,9,5,2025-02-01\n"), [5.0], "it corrects the event");
    assert_eq!(rating("user,item,rating\nada,9,3\nada,10,3\n"), [3.0, 3.0]);
    assert_eq!(scratch.json("recommend m --user ada --by next")[0]["item"], "11");
    scratch.ok("train m --split none -o again");
    assert_eq!(scores(&scratch.json("history again --user ada")), [3.0, 3.0]);
}

#[test]
fn retraining_and_an_export_keep_the_events() {
    let scratch = shop();
    scratch.ok(&format!("train shop.csv {TRAIN} -o m"));
    scratch.ok("train m --iters 2 --split none -o again");
    assert!(scratch.read("again") == scratch.read("m"));
    assert_eq!(scratch.json("train m --split-by time")["test"]["by"], "soon");

    scratch.ok("export m folder");
    scratch.ok("import folder -o imported");
    assert!(tables(&scratch, "imported") == tables(&scratch, "m"));
    let ask = |model: &str| scratch.ok(&format!("recommend {model} --all --by next --include-seen"));
    assert_eq!(ask("imported"), ask("m"));

    // The one file that holds who had what holds the events too.
    std::fs::remove_file(scratch.path("folder/history.csv")).unwrap();
    scratch.ok("import folder -o bare");
    assert!(scratch.both("recommend bare --user u1 --by next").1.contains("keeps no times"));
}
