//! `predict`, `recommend`, `similar` and `history`.

use crate::scratch::*;
use als_gpu::{Model, Query, Side, Subject};
use approx::assert_abs_diff_eq;
use serde_json::{Value, json};

const OBJECTIVES: [&str; 6] =
    ["", "--nonnegative", "--implicit", "--preset spark", "--preset ials", "--preset implicit"];

fn is_odd(id: &str) -> bool {
    id.parse::<u32>().unwrap() % 2 == 1
}

#[test]
fn a_list_is_ordered_titled_and_leaves_out_what_was_seen() {
    let scratch = Scratch::with_model("");
    let (history, list) =
        (scratch.json("history m --user 1 -k 99"), scratch.json("recommend m --user 1 -k 99"));
    assert!(scores(&history).is_sorted_by(|a, b| a >= b) && scores(&list).is_sorted_by(|a, b| a >= b));
    let mut all = [texts(&history, "item"), texts(&list, "item")].concat();
    all.sort_by_key(|id| id.parse::<u32>().unwrap());
    assert_eq!(all, (1..=40).map(|id| id.to_string()).collect::<Vec<_>>());
    // The last four items are liked by the few who rated them.
    let well_known = texts(&list, "item").into_iter().filter(|id| id.parse::<u32>().unwrap() <= 36);
    assert!(well_known.take(3).all(is_odd));
    assert_eq!((&list[0]["rank"], &list[0]["user"]), (&json!(1), &json!("1")));
    let everything = scratch.json("recommend m --user 1 -k 99 --include-seen");
    assert!(
        texts(&everything, "title").len() == 40
            && texts(&everything, "title").contains(&"Miller's Orchard, The (1988)")
    );
    let predicted = scratch.json(&format!("predict m 1 {}", texts(&list, "item")[5]));
    assert_abs_diff_eq!(scores(&predicted)[0], scores(&list)[5], epsilon = 1e-5);
}

#[test]
fn all_lists_equal_the_single_ones_on_every_back_end() {
    let scratch = Scratch::with_model("");
    for (all, one, other, count) in [("--all", "user", "item", 60), ("--all-items", "item", "user", 40)] {
        let single = scratch.json(&format!("recommend m --{one} 9 -k 3"));
        for backend in ["cpu", "gpu", "reference"] {
            let lists = scratch.json(&format!("recommend m {all} -k 3 --backend {backend}"));
            assert_eq!(scores(&lists).len(), 3 * count);
            let ninth = Value::from(&lists.as_array().unwrap()[24..27]);
            assert_eq!((texts(&ninth, one), texts(&ninth, other)), (vec!["9"; 3], texts(&single, other)));
            assert_abs_diff_eq!(scores(&ninth)[..], scores(&single)[..], epsilon = 1e-5);
        }
    }
    let fans = scratch.json("recommend m --item 9 -k 3");
    for (user, score) in texts(&fans, "user").into_iter().zip(scores(&fans)) {
        assert!(
            is_odd(user)
                && !texts(&scratch.json(&format!("history m --user {user} -k 99")), "item").contains(&"9")
        );
        assert_abs_diff_eq!(
            scores(&scratch.json(&format!("predict m {user} 9")))[0],
            score.min(5.0),
            epsilon = 1e-5
        );
    }
}

#[test]
fn filters_combine_and_nothing_filtered_comes_back() {
    let scratch = Scratch::with_model("");
    scratch.write("only.txt", "5\n6\n7\n38\n999\nHarbour Lights (1991)\n");
    scratch.write("not.txt", "6\n");
    for subject in ["recommend m --user 1 --include-seen", "similar m --item 20"] {
        let (list, notes) = scratch
            .both(&format!("{subject} -k 50 --only only.txt --exclude not.txt --min-ratings 10 --json"));
        let list = serde_json::from_str(&list).unwrap();
        let mut items = texts(&list, "item");
        items.sort_unstable();
        assert_eq!(items, ["1", "5", "7"]);
        assert!(notes.contains("\"999\""), "{notes}");
    }
    assert_eq!(scratch.json("recommend m --all --only not.txt --exclude not.txt"), json!([]));
    assert_eq!(texts(&scratch.json("recommend m --item 1 --include-seen --only not.txt"), "user"), ["6"]);
    scratch.fails("recommend m --user 1 -k 0", 2, &["-k"]);
}

#[test]
fn ties_break_by_id() {
    let scratch = Scratch::new();
    scratch.write("r.csv", "user,item,rating\na,10,3\na,b,3\na,9,3\na,007,3\nc,7,3\n");
    scratch.ok("train r.csv --split none -o m");
    for backend in ["cpu", "gpu", "reference"] {
        assert_eq!(
            texts(&scratch.json(&format!("recommend m --user c --backend {backend}")), "item"),
            ["9", "b", "10", "007"]
        );
    }
}

#[test]
fn an_unknown_id_is_an_error_unless_a_fallback_is_asked_for() {
    let scratch = Scratch::with_model("");
    for arguments in ["recommend m --user 01", "history m --user 01", "similar m --user 01", "predict m 01 1"]
    {
        scratch.fails(&format!("{arguments} -q"), 1, &["\"01\"", "--ratings"]);
    }
    scratch.fails("predict m 1 1991", 1, &["\"1991\""]);
    let popular = scratch.json("recommend m --user 01 --fallback-popular -k 99");
    assert_eq!(scores(&popular).iter().sum::<f64>(), number(&scratch.json("info m")["ratings"]));
    assert_eq!(texts(&popular, "item")[36..], ["37", "38", "39", "40"]);

    scratch.write("pairs.csv", "user,item\n1,3\nnobody,nothing\n1,3\n");
    let pairs = scratch.json("predict m --pairs pairs.csv");
    assert_eq!(texts(&pairs, "user"), ["1", "nobody", "1"]);
    assert_eq!((&pairs[0]["cold"], &pairs[1]["cold"]), (&json!(false), &json!(true)));
    assert_abs_diff_eq!(scores(&pairs)[1], number(&scratch.json("info films")["mean"]), epsilon = 1e-9);
}

#[test]
fn a_trained_users_own_ratings_give_their_own_list() {
    for flags in OBJECTIVES {
        let scratch = Scratch::with_model(flags);
        let history = scratch.json("history m --user 5 -k 99");
        let rated = || texts(&history, "item").into_iter().zip(scores(&history));
        scratch.write(
            "mine.csv",
            rated().fold("item,rating\n39,0\nunheard-of,5\n".to_owned(), |file, (item, r)| {
                format!("{file}{item},{r}\n")
            }),
        );
        let line =
            |(item, rating): (&str, f64)| format!("0::{item}::{rating}::1400000000::Some Title (1995)\n");
        scratch.write(
            "mine.txt",
            rated().map(line).collect::<String>() + "0::39::?::1400000000::A\n0::40::0::1400000000::B\n",
        );
        let own = scratch.json("recommend m --user 5");
        for file in ["mine.csv", "mine.txt"] {
            let folded = scratch.json(&format!("recommend m --ratings {file}"));
            assert_eq!(texts(&folded, "item"), texts(&own, "item"), "{flags}");
            assert_abs_diff_eq!(scores(&folded)[..], scores(&own)[..], epsilon = 1e-3);
        }
    }
}

#[test]
fn doubtful_personal_ratings_are_refused_or_noted() {
    let scratch = Scratch::with_model("");
    scratch.write("likes.txt", "1\n3\n");
    scratch.fails("recommend m --ratings likes.txt", 1, &["no ratings", "item,rating"]);
    scratch.ok("train films --rank 4 --implicit -o plays");
    assert_eq!(scores(&scratch.json("recommend plays --ratings likes.txt -k 99")).len(), 38);
    scratch.write("odd.csv", "item,rating\n1,50\n3,5\n3,1\n");
    let notes = scratch.both("recommend m --ratings odd.csv").1;
    assert!(notes.contains("such as 50 for item \"1\"") && notes.contains("1 rating(s) repeat"), "{notes}");
    scratch.write("none.csv", "item,rating\n1,0\n");
    scratch.fails("recommend m --ratings none.csv", 1, &["nothing is rated"]);
}

#[test]
fn a_title_matches_whatever_its_spaces_quotes_and_unicode_form() {
    let scratch = Scratch::with_films();
    scratch.write(
        "films/movies.csv",
        "movieId,title\n1,Harbour Lights (1991)\n2,Am\u{e9}lie's Day\n3,B52 Story\n",
    );
    scratch.ok("train films --rank 4 --split none -o m");
    scratch.write("ids.csv", "item,rating\n1,5\n2,2\n");
    scratch.write(
        "titles.csv",
        "title,rating\nHarbour\u{a0}Lights  (1991),5\nAME\u{301}LIE\u{2019}S DAY\u{200b},2\nB52,5\n",
    );
    let (list, notes) = scratch.both("recommend m --ratings titles.csv");
    assert_eq!(list, scratch.ok("recommend m --ratings ids.csv"));
    assert!(notes.contains("titles.csv: left out 1 item(s)") && notes.contains("B52"), "{notes}");
    assert_eq!(scratch.ok("similar m --item HARBOUR~~lights"), scratch.ok("similar m --item 1"));
}

#[test]
fn a_dislike_does_not_make_an_item_popular() {
    let scratch = Scratch::new();
    scratch.write("r.csv", "user,item,rating\na,bad,-1\nb,bad,-1\nc,bad,-1\na,good,1\nb,good,1\n");
    for flags in ["", "--implicit"] {
        scratch.ok(&format!("train r.csv --split none --rank 2 -o m {flags}"));
        let list = scratch.json("recommend m --user nobody --fallback-popular");
        assert_eq!((texts(&list, "item"), scores(&list)), (vec!["good", "bad"], vec![2.0, 0.0]));
    }
}

#[test]
fn pairs_may_name_items_by_title() {
    let scratch = Scratch::with_model("");
    scratch.write("pairs.csv", "user,item\n1,2\n1,Harbour Lights II (1994)\n");
    let pairs = scratch.json("predict m --pairs pairs.csv");
    assert_eq!(pairs[0], pairs[1]);
}

#[test]
fn similar_is_the_cosine_and_finds_items_by_title() {
    let scratch = Scratch::with_model("");
    let list = scratch.json("similar m --item the~MILLER's~orchard -k 99");
    assert_eq!(list, scratch.json("similar m --item 3 -k 99"));
    assert!(
        scores(&list).len() == 39 && !texts(&list, "item").contains(&"3") && is_odd(texts(&list, "item")[0])
    );
    let factors = Model::load(scratch.path("m")).unwrap().factors(Side::Items);
    let dot =
        |a: usize, b: usize| (0..4).map(|n| f64::from(factors[a * 4 + n] * factors[b * 4 + n])).sum::<f64>();
    for (item, score) in texts(&list, "item").into_iter().zip(scores(&list)) {
        let other = item.parse::<usize>().unwrap() - 1;
        assert_abs_diff_eq!(score, dot(2, other) / (dot(2, 2) * dot(other, other)).sqrt(), epsilon = 1e-5);
    }
    assert!(
        texts(&scratch.json("similar m --user 1"), "user").iter().all(|&user| user != "1" && is_odd(user))
    );
    scratch.fails("similar m --item harbour", 1, &["Harbour Lights (1991)", "Harbour Lights II (1994)"]);
    scratch.fails("similar m --item zebra", 1, &["zebra"]);
}

#[test]
fn the_reasons_add_up_to_the_score() {
    for flags in OBJECTIVES {
        let scratch = Scratch::with_model(flags);
        let (model, mut query) = (Model::load(scratch.path("m")).unwrap(), Query::default());
        query.explain = 99;
        let list = model.recommend(Subject::User("5"), &query).unwrap();
        for line in &list {
            let bias =
                model.biases(Side::Items)[model.ids(Side::Items).position(|id| id == line.id).unwrap()];
            let sum: f64 = line.because.iter().map(|reason| reason.contribution).sum();
            assert_abs_diff_eq!(model.mean() + f64::from(bias) + sum, line.score, epsilon = 1e-3);
            assert!(line.because.is_sorted_by(|a, b| a.contribution >= b.contribution));
        }
        let shown = scratch.json("recommend m --user 5 --explain");
        assert_eq!(
            texts(&shown[0]["because"], "item"),
            list[0].because[..3].iter().map(|reason| reason.item).collect::<Vec<_>>()
        );
        let fans = scratch.json(&format!("recommend m --item {} -k 99 --explain", list[0].id));
        assert_eq!(
            fans.as_array().unwrap().iter().find(|fan| fan["user"] == "5").unwrap()["because"],
            shown[0]["because"]
        );
    }
}

#[test]
fn at_large_ranks_a_row_is_solved_without_its_matrix_and_gives_the_same() {
    // In the space of the ratings, and by conjugate gradients.
    for flags in ["--rank 100 --solver cholesky", "--rank 520 --implicit --cg-steps 64 --iters 2"] {
        let scratch = Scratch::with_films();
        scratch.ok(&format!("train films --split none --no-time -o m {flags}"));
        let model = als_gpu::Model::load(scratch.path("m")).unwrap();
        let own: Vec<_> = model
            .history("7", 99)
            .unwrap()
            .iter()
            .map(|line| (line.id.to_owned(), line.score as f32))
            .collect();
        let mut query = als_gpu::Query::default();
        query.explain = 99;
        let [trained, solved] = [als_gpu::Subject::User("7"), als_gpu::Subject::Ratings(&own)]
            .map(|who| model.recommend(who, &query).unwrap());
        let biases = model.biases(als_gpu::Side::Items);
        for (trained, solved) in trained.iter().zip(&solved) {
            approx::assert_abs_diff_eq!(trained.score, solved.score, epsilon = 1e-4);
            let bias = biases[model.ids(als_gpu::Side::Items).position(|id| id == solved.id).unwrap()];
            let explained: f64 = solved.because.iter().map(|reason| reason.contribution).sum();
            approx::assert_abs_diff_eq!(
                model.mean() + f64::from(bias) + explained,
                solved.score,
                epsilon = 1e-4
            );
        }
    }
}
