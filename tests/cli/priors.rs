//! The pattern prior, side features, the sampler, appeal, and the weights of implicit data.

use crate::scratch::*;
use approx::assert_abs_diff_eq;
use std::fmt::Write;

/// Items 1 to 44 by kind, of which the last four have no rating; users 1 to 62 likewise.
fn with_features() -> Scratch {
    let scratch = Scratch::with_films();
    let table = |header: &str, last: usize| {
        (1..=last).fold(format!("{header}\n"), |all, n| {
            all + &format!("{n},{}|t{},{}\n", ["even", "odd"][n % 2], n % 3, n % 7)
        })
    };
    scratch.write("items.csv", table("item,tags,year", 44));
    scratch.write("users.csv", table("user,tags,age", 62));
    scratch
}

const OPTIONS: [&str; 6] = [
    "",
    "--solver cg",
    "--item-features items.csv --user-features users.csv",
    "--bayes --iters 16",
    "--bayes --iters 16 --item-features items.csv",
    "--implicit --item-features items.csv --solver cg --cg-steps 8",
];

#[test]
fn every_option_gives_the_references_model_on_every_back_end() {
    let scratch = with_features();
    for flags in OPTIONS {
        let [expected, cpu, gpu] = ["reference", "cpu", "gpu"].map(|backend| {
            scratch.ok(&format!("train films --rank 4 --split none -o m --backend {backend} {flags}"));
            scores(&scratch.json("recommend m --all -k 44 --include-seen"))
        });
        assert_abs_diff_eq!(cpu[..], expected[..], epsilon = 2e-3);
        assert_abs_diff_eq!(gpu[..], expected[..], epsilon = 2e-3);
    }
}

#[test]
fn own_ratings_give_the_own_list_and_its_reasons_add_up() {
    let scratch = with_features();
    for flags in OPTIONS.iter().filter(|flags| !flags.contains("cg")) {
        scratch.ok(&format!(
            "train films --rank 4 --split none -o m {}",
            flags.replace("--user-features users.csv", "")
        ));
        let history = scratch.json("history m --user 5 -k 99");
        let rows = texts(&history, "item").into_iter().zip(scores(&history));
        scratch.write(
            "mine.csv",
            rows.fold("item,rating\n".to_owned(), |all, (item, value)| all + &format!("{item},{value}\n")),
        );
        for by in ["rating", "appeal"] {
            let [own, folded] = ["--user 5", "--ratings mine.csv"]
                .map(|who| scratch.json(&format!("recommend m {who} --by {by}")));
            assert_abs_diff_eq!(scores(&own)[..], scores(&folded)[..], epsilon = 1e-4);
            assert_eq!(own[0]["rating"].is_number(), by == "appeal");
        }
        let model = als_gpu::Model::load(scratch.path("m")).unwrap();
        let mut query = als_gpu::Query::default();
        query.explain = 99;
        for line in model.recommend(als_gpu::Subject::User("5"), &query).unwrap() {
            let at = model.ids(als_gpu::Side::Items).position(|id| id == line.id).unwrap();
            let base = model.mean() + f64::from(model.biases(als_gpu::Side::Items)[at]);
            let reasons: f64 = line.because.iter().map(|reason| reason.contribution).sum();
            assert_abs_diff_eq!(base + reasons, line.score, epsilon = 1e-4);
        }
        scratch.ok("export m folder");
        scratch.ok("import folder -o back");
        let [before, after] =
            ["m", "back"].map(|name| scores(&scratch.json(&format!("recommend {name} --ratings mine.csv"))));
        assert_abs_diff_eq!(before[..], after[..], epsilon = 1e-4);
        assert!(scratch.shell("rm -r folder").status.success());
    }
}

#[test]
fn features_alone_place_an_item_or_a_user() {
    let scratch = with_features();
    for flags in ["", "--bayes"] {
        scratch.ok(&format!("train films --rank 4 -o m {} {flags}", OPTIONS[2]));
        let score = |user, item| scores(&scratch.json(&format!("predict m {user} {item}")))[0];
        assert!(score(1, 41) > score(1, 42) && score(2, 42) > score(2, 41), "{flags}");
        assert!(score(61, 1) > score(61, 2) && score(62, 2) > score(62, 1), "{flags}");
        assert_eq!(
            texts(&scratch.json("similar m --item 41 -k 1"), "item")[0].parse::<u32>().unwrap() % 2,
            1
        );
        assert!(texts(&scratch.json("recommend m --user 1 -k 99"), "item").contains(&"43"));
        scratch.write("test.csv", "user,item,rating\n1,41,5\n1,99,5\n");
        assert_eq!(scratch.json("evaluate m test.csv")["cold"], 1);
    }
}

#[test]
fn bad_features_are_refused_with_the_cause() {
    let scratch = with_features();
    let unique: String = (1..=40).map(|n| format!("{n},code-{n}\n")).collect();
    for (rows, words) in [
        ("1,a\n2,a\n1,b\n", "repeated"),
        ("x,a\ny,a\nz,b\n", "no item that has a rating"),
        (&unique, "no usable feature"),
    ] {
        scratch.write("bad.csv", format!("item,kind\n{rows}"));
        scratch.fails("train films --item-features bad.csv", 1, &["bad.csv", words]);
    }
    scratch.fails("train films --bayes --lambda 0.1", 2, &["--bayes", "--lambda"]);
    scratch.fails("train films --preset spark --prior pattern", 2, &["--prior"]);
}

/// The model must be the one that the training part gives when no other rating exists.
#[test]
fn no_held_out_rating_reaches_the_model() {
    let scratch = with_features();
    for flags in OPTIONS {
        scratch.ok(&format!(
            "train films --rank 4 --split 70/30 --split-by timestamp-digit --no-refit -o part {flags}"
        ));
        let all = scratch.text("films/ratings.csv");
        let kept: Vec<_> = all.lines().filter(|line| !line.ends_with(['7', '8', '9'])).collect();
        scratch.write("kept/ratings.csv", kept.join("\n"));
        scratch.write("kept/movies.csv", scratch.read("films/movies.csv"));
        scratch.ok(&format!("train kept --rank 4 --split none -o alone {flags}"));
        assert!(scratch.read("part") == scratch.read("alone"), "{flags}");
    }
}

#[test]
fn the_prior_costs_nothing_where_the_pattern_says_nothing() {
    let scratch = Scratch::new();
    scratch.ok("synth data --users 1500 --items 600 --ratings 90000");
    let [with, without] = ["pattern", "none"]
        .map(|prior| number(&scratch.json(&format!("train data --rank 16 --prior {prior}"))["test"]["rmse"]));
    assert!(with < without + 0.002, "{with} against {without}");
}

#[test]
fn barely_rated_items_are_neighbours_only_when_asked_for() {
    let scratch = Scratch::with_model("");
    let rare = |flags| {
        let list = scratch.json(&format!("similar m --item 1 -k 35 {flags}"));
        texts(&list, "item").iter().filter(|id| id.parse::<u32>().unwrap() > 36).count()
    };
    assert!(rare("") == 0 && rare("--min-ratings 0") > 0);
    assert_eq!(texts(&scratch.json("similar m --item 1 -k 99"), "item").len(), 39, "no list is cut short");
}

#[test]
fn a_small_shop_gets_lists_from_the_users_own_group() {
    let (scratch, mut rows) = (Scratch::new(), "user,item\n".to_owned());
    for user in 0..1000 {
        for step in [0, 1 + user / 100 % 3, 4 + user / 100 % 5] {
            writeln!(rows, "{user},{}", user % 100 * 10 + (user / 100 + step) % 10).unwrap();
        }
    }
    scratch.write("shop.csv", rows);
    let (report, notes) =
        scratch.both("train shop.csv --implicit --alpha 3 --lambda-base 25 --split none -o dead --json");
    assert!(notes.contains("collapsed") && report.contains("\"collapsed\":true"), "{notes}{report}");
    for flags in ["", "--init dead"] {
        assert_eq!(
            scratch.json(&format!("train shop.csv --implicit --split none -o m {flags}"))["collapsed"],
            false
        );
        let lists = scratch.json("recommend m --all -k 3");
        let pairs = texts(&lists, "user").into_iter().zip(texts(&lists, "item"));
        let own = pairs
            .filter(|(user, item)| user.parse::<u32>().unwrap() % 100 == item.parse::<u32>().unwrap() / 10);
        let own = own.count();
        assert!(own >= 2850, "{own} of 3000 with {flags}");
    }
}

#[test]
fn the_default_ridge_grows_with_the_rank_as_far_as_the_data_fills_it() {
    let (scratch, mut rows) = (Scratch::new(), "user,item\n".to_owned());
    for (user, step) in (0..3200).flat_map(|user| (0..10).map(move |step| (user, step))) {
        writeln!(rows, "{user},{}", (user + step * step) % 3200).unwrap();
    }
    scratch.write("sparse.csv", rows);
    let flags = "sparse.csv --implicit --iters 1 --split 90/10";
    let [low, usual, filled, beyond] = [8, 64, 128, 200].map(|rank| {
        number(&scratch.json(&format!("train {flags} --rank {rank}"))["settings"]["lambda_base"])
    });
    assert_eq!((low, filled), (usual, beyond));
    assert_abs_diff_eq!(filled / usual, 2f64.powf(0.25), epsilon = 0.01);
    let trials = scratch.json(&format!("tune {flags} --rank 64,128"))["trials"].clone();
    assert_eq!([0, 1].map(|trial| number(&trials[trial]["lambda_base"])), [usual, filled]);
}

#[test]
fn an_automatic_search_gives_the_default_weights_their_full_run() {
    let (scratch, flags) = (Scratch::with_films(), "films --implicit --rank 8 --split 90/10");
    let usual = scratch.json(&format!("train {flags}"));
    let search = scratch.json(&format!("tune {flags}"));
    let is_usual = |trial: &&serde_json::Value| {
        ["alpha", "lambda", "lambda_base", "iters"].iter().all(|&key| trial[key] == usual["settings"][key])
    };
    let trial = search["trials"].as_array().unwrap().iter().find(is_usual).unwrap();
    assert!(number(&search["best"]["validation"]["ndcg"]) >= number(&trial["validation"]["ndcg"]));
}

#[test]
fn a_rank_in_the_thousands_is_offered_only_where_it_can_work() {
    let scratch = Scratch::with_films();
    let report = scratch.json("train films --rank 1500 --iters 2");
    assert_eq!(report["settings"]["solver"], "cg");
    assert!(number(&report["test"]["gain"]) > 0.0, "{report}");
    scratch.fails("train films --rank 1500 --nonnegative", 2, &["--rank", "512"]);
}
