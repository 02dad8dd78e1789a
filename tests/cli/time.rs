//! Lists that know time: `soon`, `next`, `auto`, trending and together.

use crate::scratch::*;
use als_gpu::{BackendKind, By, Model, Query, ReasonKind, Recommender, Side, Subject};
use approx::assert_abs_diff_eq;
use serde_json::json;

const KINDS: [&str; 2] = ["", "--implicit"];

/// With `viewing/`: generated histories, and the model `m` of them.
pub fn viewing(flags: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.ok("synth viewing --trends --users 400 --items 240 --ratings 12000 --rank 4");
    scratch.ok(&format!("train viewing --rank 8 --split none -o m {flags}"));
    scratch
}

/// With `shop.csv`: 300 customers on 20 days. Each buys their own staple every day, and the next of 500 books.
/// On the last two days, many buy an umbrella.
pub fn shop() -> Scratch {
    let mut text = String::from("user,item,time\n");
    for (day, user) in (0..20).flat_map(|day| (0..300).map(move |user| (day, user))) {
        let time = 1_700_000_000 + day * 86_400 + user * 60;
        text +=
            &format!("u{user},staple{},{time}\nu{user},book{},{time}\n", user % 25, (user * 7 + day) % 500);
        if day >= 18 && (user + day) % 3 == 0 {
            text += &format!("u{user},umbrella,{}\n", time - 1);
        }
    }
    let scratch = Scratch::new();
    scratch.write("shop.csv", text);
    scratch
}

fn recommender(scratch: &Scratch) -> Recommender {
    Recommender::new(Model::load(scratch.path("m")).unwrap())
}

fn query(by: By) -> Query {
    let mut query = Query::default();
    query.by = by;
    query
}

#[test]
fn soon_and_next_beat_the_score_and_trending_on_the_future() {
    let scratch = viewing("");
    for (kind, (split, by)) in
        KINDS.into_iter().flat_map(|kind| [(kind, ("time", "soon")), (kind, ("last", "next"))])
    {
        let train = format!("train viewing --rank 8 -k 10 --split-by {split} {kind}");
        let (timely, plain) = (scratch.json(&train), scratch.json(&format!("{train} --no-time")));
        let (timely, plain) = (&timely["test"], &plain["test"]);
        assert_eq!(timely["by"], by);
        assert_eq!(timely["trending"], plain["trending"], "the baselines need no learning");
        let rival = number(&plain["ndcg"]).max(number(&plain["trending"]["ndcg"]));
        assert!(number(&timely["ndcg"]) > 1.1 * rival, "{train}: {} against {rival}", timely["ndcg"]);
    }
}

#[test]
fn the_next_part_of_a_series_comes_next() {
    for kind in KINDS {
        let scratch = viewing(kind);
        // Items 9 to 12 are a series.
        scratch.write("basket.csv", "item,rating\n30,4\n9,4\n10,4\n");
        let list = scratch.json("recommend m --ratings basket.csv --by next --explain");
        assert_eq!((&list[0]["item"], &list[0]["because"][0]["item"]), (&json!("11"), &json!("10")));
        assert_eq!(scratch.json("similar m --item 10 --by together")[0]["item"], "11");

        // A known user's list follows what is in their basket, and a file's times give its order.
        let model = recommender(&scratch);
        let is_new_to = |user: &&str| {
            model.history(user, 999).unwrap().iter().all(|line| !["9", "10", "11"].contains(&line.id))
        };
        let user = model.ids(Side::Users).find(is_new_to).unwrap();
        scratch.write("dated.csv", "item,rating,time\n10,4,2025-01-03\n9,4,2025-01-02\n30,4,2025-01-01\n");
        assert_ne!(scratch.json(&format!("recommend m --user {user} --by next"))[0]["item"], "11");
        for file in ["basket.csv", "dated.csv"] {
            assert_eq!(
                scratch.json(&format!("recommend m --user {user} --ratings {file} --by next"))[0]["item"],
                "11"
            );
        }
    }
}

#[test]
fn auto_is_soon_for_a_visit_and_next_for_a_basket() {
    let scratch = viewing("--implicit");
    scratch.write("basket.csv", "item\n9\n");
    for (who, by) in [("--user 3", "soon"), ("--all", "soon"), ("--user 3 --ratings basket.csv", "next")] {
        assert_eq!(
            scratch.ok(&format!("recommend m {who} --by auto")),
            scratch.ok(&format!("recommend m {who} --by {by}"))
        );
    }
    assert!(scratch.both("recommend m --user 3").1.contains("--by auto"));
    assert!(!scratch.both("recommend m --user 3 --by rating").1.contains("--by auto"));
    assert_eq!(scratch.json("info m")["orders"], json!(["rating", "soon", "next"]));
    scratch.fails("recommend m --item 3 --by next", 2, &["--by next", "items for a person"]);
    scratch.fails("similar m --user 3 --by together", 2, &["--by together", "similar items"]);
}

#[test]
fn repeats_are_listed_with_their_own_weights_and_say_why() {
    let scratch = shop();
    let test =
        &scratch.json("train shop.csv --implicit --rank 8 --split-by time --include-seen -o m")["test"];
    assert!(number(&test["ndcg"]) > number(&test["again"]["ndcg"]) + 0.1, "{test}");
    assert!(number(&test["again"]["ndcg"]) > number(&test["trending"]["ndcg"]) + 0.1, "{test}");

    let list = scratch.json("recommend m --user u7 --by soon --include-seen --explain -k 3");
    let staple = list.as_array().unwrap().iter().find(|line| line["item"] == "staple7").unwrap();
    assert!(staple["because"].as_array().unwrap().iter().any(|reason| reason["kind"] == "again"), "{staple}");
    assert!(!texts(&scratch.json("recommend m --user u7 --by soon"), "item").contains(&"staple7"));
    assert_eq!(scratch.json("recommend m --trending")[0]["item"], "umbrella");
}

#[test]
fn a_trend_is_named_as_a_reason() {
    let scratch = viewing("--implicit");
    let lists = scratch.json("recommend m --all --by soon --explain -k 1");
    let first_reasons: Vec<_> =
        lists.as_array().unwrap().iter().map(|line| (line, &line["because"][0])).collect();
    let trending: Vec<_> = first_reasons.iter().filter(|found| found.1["kind"] == "trending").collect();
    assert!(trending.len() > 40, "{}", trending.len());
    for (line, reason) in trending {
        assert!(reason["item"] == line["item"] && reason["rating"].is_null());
        assert!(
            line["item"].as_str().unwrap().parse::<u32>().unwrap() > 190,
            "only new releases trend: {line}"
        );
    }
    assert!(scratch.ok("recommend m --all --by soon --explain -k 1").contains("trending (+"));
}

#[test]
fn reasons_add_up_to_the_score_that_ordered_the_list() {
    for flags in ["", "--prior none", "--implicit"] {
        let scratch = viewing(flags);
        let model = recommender(&scratch);
        let fresh = [("9".to_owned(), 5.0), ("100".to_owned(), 2.0)];
        for (by, subject) in [(By::Soon, Subject::User("5")), (By::Next, Subject::UserWith("5", &fresh))] {
            let mut query = query(by);
            (query.explain, query.include_seen) = (999, true);
            for line in model.recommend(subject, &query).unwrap() {
                assert_abs_diff_eq!(
                    line.because.iter().map(|reason| reason.contribution).sum::<f64>(),
                    line.score,
                    epsilon = 1e-4
                );
            }
        }
        // What an item has for everyone is the same whoever asks, so the other reasons have all that is personal.
        let shared = |user| {
            let mut query = query(By::Soon);
            (query.explain, query.include_seen, query.only) = (999, true, Some(vec!["20".into()]));
            let line = model.recommend(Subject::User(user), &query).unwrap().remove(0);
            line.because
                .iter()
                .filter(|reason| reason.kind == ReasonKind::Popular)
                .map(|reason| reason.contribution)
                .sum::<f64>()
        };
        assert_abs_diff_eq!(shared("5"), shared("6"), epsilon = 1e-3);
    }
}

#[test]
fn reasons_by_appeal_split_the_appeal() {
    let model = recommender(&viewing(""));
    let unexplained = |user| {
        let mut query = query(By::Appeal);
        (query.explain, query.include_seen, query.only) = (999, true, Some(vec!["20".into()]));
        let line = model.recommend(Subject::User(user), &query).unwrap().remove(0);
        (line.score, line.score - line.because.iter().map(|reason| reason.contribution).sum::<f64>())
    };
    let (one, other) = (unexplained("5"), unexplained("6"));
    assert!((one.0 / other.0 - 1.0).abs() > 0.05);
    assert_abs_diff_eq!(one.1 / other.1, 1.0, epsilon = 1e-3);
}

#[test]
fn every_way_to_a_list_gives_the_head_of_the_whole_ranking() {
    let repeating = shop();
    repeating.ok("train shop.csv --implicit --rank 8 --split none -o m");
    for scratch in [viewing(""), repeating] {
        let model = recommender(&scratch);
        let every = |step| model.ids(Side::Items).step_by(step).map(String::from).collect::<Vec<_>>();
        let users: Vec<String> = model.ids(Side::Users).step_by(15).map(String::from).collect();
        for (by, include_seen, filtered) in [
            (By::Soon, false, false),
            (By::Soon, true, true),
            (By::Next, true, false),
            (By::Next, false, true),
        ] {
            let mut query = query(by);
            query.include_seen = include_seen;
            if filtered {
                (query.only, query.exclude, query.min_ratings) = (Some(every(2)), every(3), 5);
            }
            let mut whole = query.clone();
            whole.k = 9999;
            for backend in [BackendKind::Cpu, BackendKind::Reference, BackendKind::Gpu] {
                let mut batched = query.clone();
                batched.compute.backend = backend;
                for found in model.recommend_many(Side::Users, Some(&users), &batched, &()).unwrap() {
                    let (user, list) = found.unwrap();
                    assert_eq!(list, model.recommend(Subject::User(user), &whole).unwrap()[..10]);
                    assert_eq!(list, model.recommend(Subject::User(user), &query).unwrap());
                }
            }
        }
    }
}

#[test]
fn the_metrics_are_those_of_the_lists() {
    let scratch = shop();
    for (by, seen) in [("soon", ""), ("soon", "--include-seen"), ("next", "--include-seen")] {
        scratch.ok("train shop.csv --implicit --rank 8 --split 50/50 --split-by time --no-refit -o m");
        let lists = scratch.json(&format!("recommend m --all --by {by} -k 5 {seen}"));
        // Each user's fourth item is the one relevant one.
        let fourths = lists.as_array().unwrap().iter().filter(|line| line["rank"] == 4);
        let rows: String = fourths.map(|line| format!("{},{}\n", line["user"], line["item"])).collect();
        scratch.write("held.csv", format!("user,item\n{rows}"));
        let metrics = scratch.json(&format!("evaluate m held.csv --by {by} {seen}"));
        assert_abs_diff_eq!(number(&metrics["map"]), 0.25, epsilon = 0.002);
    }
}

#[test]
fn no_held_out_event_reaches_the_model() {
    let scratch = shop();
    let text = scratch.text("shop.csv");
    let time = |line: &str| line.rsplit(',').next().unwrap().parse::<i64>().unwrap_or(0);
    let cut = 1_700_000_000 + 17 * 86_400;
    let earlier: Vec<&str> = text.lines().filter(|line| time(line) < cut).collect();
    scratch.write("earlier.csv", earlier.join("\n"));
    scratch.ok("train earlier.csv --implicit --rank 8 --split none -o alone");
    scratch.ok(&format!("train shop.csv --implicit --rank 8 --split-at {cut} --no-refit -o cut"));
    assert!(scratch.read("cut") == scratch.read("alone"));
    assert_eq!(scratch.json("info cut")["orders"], json!(["rating", "soon", "next"]));

    let with_lasts: String =
        (0..300).map(|user| format!("\nu{user},book{},{}", user % 9, cut + user)).collect();
    scratch.write("lasts.csv", earlier.join("\n") + &with_lasts);
    scratch.ok("train lasts.csv --implicit --rank 8 --split-by last --no-refit -o last");
    assert!(scratch.read("last") == scratch.read("alone"));

    // And the refit has them all, as if nothing had been held out.
    scratch.ok("train shop.csv --implicit --rank 8 --split none -o whole");
    for split in ["--split-by time", "--split-by last --split 80/10/10", "--split-by random"] {
        scratch.ok(&format!("train shop.csv --implicit --rank 8 {split} -o refitted"));
        assert!(scratch.read("refitted") == scratch.read("whole"), "{split}");
    }
}

#[test]
fn without_times_or_with_too_few_it_says_so_and_falls_back() {
    let scratch = viewing("--no-time");
    let (list, note) = scratch.both("recommend m --user 3 --by next");
    assert!(note.contains("keeps no times") && note.contains("--by appeal"), "{note}");
    assert_eq!(list, scratch.ok("recommend m --user 3 --by appeal"));
    let (list, note) = scratch.both("recommend m --trending");
    assert!(note.contains("no trends") && list == scratch.ok("recommend m --popular"));
    let (list, note) = scratch.both("similar m --item 3 --by together");
    assert!(note.contains("--by cosine") && list == scratch.ok("similar m --item 3"));

    scratch
        .write("few.csv", "user,item,time\n1,a,1700000001\n1,b,1700000002\n2,a,1700000003\n2,c,1700000009\n");
    assert!(scratch.both("train few.csv --implicit --split none -o few").1.contains("fewer than 50"));
    assert_eq!(
        scratch.ok("recommend few --user 1 --by soon"),
        scratch.ok("recommend few --user 1 --by rating")
    );
    assert_eq!(scratch.json("recommend few --trending")[0]["item"], "c");
    scratch.write("flat.csv", "user,item,time\n1,a,1700000001\n1,b,1700000001\n2,a,1700000001\n");
    assert!(scratch.both("train flat.csv --implicit --split none -o flat").1.contains("one time"));
}

#[test]
fn a_preset_or_a_model_that_is_not_kept_learns_no_lists() {
    let scratch = viewing("--preset spark");
    assert_eq!(scratch.json("info m")["orders"], json!(["rating"]));
    let report = scratch.json("train viewing --rank 8");
    assert_eq!((&report["orders"], number(&report["seconds"]["lists"])), (&json!(["rating", "appeal"]), 0.0));
}

#[test]
fn ordered_rows_and_lists_stand_in_for_times() {
    let scratch = viewing("--implicit");
    let text = scratch.text("viewing/ratings.csv");
    let rows: Vec<Vec<&str>> = text.lines().skip(1).map(|line| line.split(',').collect()).collect();
    let line = |own: &[Vec<&str>]| {
        format!("{} {}\n", own[0][0], own.iter().map(|row| row[1]).collect::<Vec<_>>().join(" "))
    };
    scratch.write("lists.txt", rows.chunk_by(|a, b| a[0] == b[0]).map(line).collect::<String>());
    let flags = "--implicit --rank 8 --split-by last";
    scratch.fails(&format!("train lists.txt --layout lists {flags}"), 1, &["--ordered"]);
    let test = &scratch.json(&format!("train lists.txt --layout lists --ordered {flags} -o lists"))["test"];
    assert!(test["by"] == "next" && number(&test["ndcg"]) > 2.0 * number(&test["popular"]["ndcg"]), "{test}");
    assert_eq!(scratch.json("similar lists --item 10 --by together")[0]["item"], "11");
    scratch.fails(
        "train lists.txt --layout lists --ordered --implicit --split-at 2020-01-01",
        2,
        &["only an order"],
    );
}

#[test]
fn without_times_popularity_is_blended_into_very_sparse_data() {
    let scratch = Scratch::new();
    scratch.ok("synth sparse --users 8000 --items 3000 --ratings 32000");
    let text = scratch.text("sparse/ratings.csv");
    let part = |held: bool| {
        let rows = text.lines().skip(1).enumerate().filter(|(row, _)| (row % 7 == 0) == held);
        rows.fold(String::from("user,item\n"), |all, (_, line)| {
            all + &line.split(',').take(2).collect::<Vec<_>>().join(",") + "\n"
        })
    };
    scratch.write("train.csv", part(false));
    scratch.write("test.csv", part(true));
    scratch.ok("train train.csv --implicit --rank 16 --split none -o m");
    let [plain, auto] = ["rating", "auto"].map(|by| scratch.json(&format!("evaluate m test.csv --by {by}")));
    let popular = number(&plain["popular"]["ndcg"]);
    assert!(
        number(&plain["ndcg"]) < 0.8 * popular && number(&auto["ndcg"]) > 0.97 * popular,
        "{plain} {auto}"
    );
}

#[test]
fn strangers_and_those_with_no_likes_can_fall_back() {
    let scratch = shop();
    scratch.write(
        "shop.csv",
        scratch.text("shop.csv").replace('\n', ",1\n").replacen("time,1", "time,quantity", 1)
            + "gone,umbrella,1700000000,2\ngone,umbrella,1700000900,-2\n",
    );
    scratch.ok("train shop.csv --implicit --rank 8 --split none -o m");
    let (list, warning) = scratch.both("recommend m --user gone --csv -q");
    assert!(
        list.lines().count() == 1
            && warning.contains("no value above zero")
            && warning.contains("--fallback"),
        "{list}{warning}"
    );
    let trending = scratch.json("recommend m --trending -k 4");
    let trending = texts(&trending, "item");
    for (user, expected) in [("nobody", &trending[..3]), ("gone", &trending[1..])] {
        let list = scratch.json(&format!("recommend m --user {user} --fallback -k 3"));
        assert_eq!((&texts(&list, "item")[..], &list[0]["fallback"]), (expected, &json!(true)));
    }
    assert_eq!(scratch.json("recommend m --user u1 --fallback")[0]["fallback"], false);
    let (all, warning) = scratch.both("recommend m --all --csv -k 1 -q");
    assert!(!all.contains("gone") && warning.contains("1 user(s) get no list"), "{warning}");
    assert!(scratch.ok("recommend m --all --csv -k 1 --fallback").contains("gone"));
}

#[test]
fn a_part_that_has_no_solution_costs_only_the_lists() {
    // Each user has as many ratings as unknowns, and so too few without their last.
    let row = |(user, at): (u32, u32)| {
        format!(
            "{user},{},{},{}\n",
            (user + at) % 5,
            1 + (user * 7 + at * at * 3) % 5,
            1_700_000_000 + at * 1000 + user
        )
    };
    let scratch = Scratch::new();
    scratch.write("few.csv", (0..80).flat_map(|user| [(user, 0), (user, 1)]).map(row).collect::<String>());
    let (_, warning) = scratch.both(
        "train few.csv --rank 1 --iters 1 --lambda 0 --lambda-base 0 --prior none --split none -o m -q",
    );
    assert!(warning.contains("no list is learned"), "{warning}");
    assert_eq!(scratch.json("info m")["orders"], json!(["rating"]));
}

#[test]
fn every_back_end_learns_the_same_lists() {
    let scratch = viewing("");
    let ndcg = |backend: &str| {
        let flags = format!("--implicit --rank 8 --iters 3 --split-by time --backend {backend}");
        number(&scratch.json(&format!("train viewing {flags}"))["test"]["ndcg"])
    };
    let [reference, cpu, gpu] = ["reference", "cpu", "gpu"].map(ndcg);
    assert_abs_diff_eq!([cpu, gpu][..], [reference; 2][..], epsilon = 1e-3);
}
