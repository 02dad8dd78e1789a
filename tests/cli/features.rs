//! Tables of side features as shops export them, through training, updates and retraining.

use crate::scratch::*;
use approx::assert_abs_diff_eq;

const TAGS: [&str; 6] = ["rain", "wool", "kids", "silk", "sport", "linen"];
/// Items above this have no training rating.
const RATED: usize = 80;
const ITEMS: usize = 100;

/// A number below `limit` that looks random.
fn scrambled(number: usize, limit: usize) -> usize {
    ((number as u64 + 1)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .rotate_left(29)
        .wrapping_mul(0xbf58_476d_1ce4_e5b9)
        >> 40) as usize
        % limit
}

fn tags_of(item: usize) -> [&'static str; 2] {
    let first = scrambled(item, 6);
    [TAGS[first], TAGS[(first + 1 + scrambled(item + 500, 5)) % 6]]
}

fn length_of(item: usize) -> usize {
    60 + scrambled(item, 90)
}

/// With `train.csv` and `cold.csv`, in which odd users like items as much as `appeal` says, from -1 to 1, and
/// even users dislike them as much.
fn with_ratings(appeal: impl Fn(usize) -> f64) -> Scratch {
    let scratch = Scratch::new();
    for (name, items) in [("train.csv", 1..=RATED), ("cold.csv", RATED + 1..=ITEMS)] {
        let pairs = items.flat_map(|item| (1..=60).map(move |user| (user, item)));
        let rows = pairs.filter(|(user, item)| scrambled(user * 1000 + item, 3) == 0).map(|(user, item)| {
            format!("{user},{item},{}\n", 3.0 + if user % 2 == 1 { 2.0 } else { -2.0 } * appeal(item))
        });
        scratch.write(name, format!("user,item,rating\n{}", rows.collect::<String>()));
    }
    scratch
}

/// A table with one column of features.
fn table(name: &str, ids: impl Iterator<Item = usize>, cell: impl Fn(usize) -> String) -> String {
    let rows: String = ids.map(|id| format!("{id},\"{}\"\n", cell(id).replace('"', "\"\""))).collect();
    format!("item,{name}\n{rows}")
}

/// Trains the model `m`, and gives its RMSE on the cold items, its number of features, and the notes.
fn train_with(scratch: &Scratch, features: &str) -> (f64, f64, String) {
    scratch.write("features", features);
    let (report, notes) =
        scratch.both("train train.csv --test cold.csv --item-features features --rank 4 -o m --json");
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    (number(&report["test"]["rmse"]), number(&scratch.json("info m")["item_features"]), notes)
}

fn cold_rmse(scratch: &Scratch, model: &str) -> f64 {
    number(&scratch.json(&format!("evaluate {model} cold.csv"))["rmse"])
}

#[test]
fn every_way_to_write_a_list_gives_the_same_tags() {
    let scratch = with_ratings(|item| if tags_of(item).contains(&"wool") { 1.0 } else { -0.5 });
    let written = |name: &str, form: &str| {
        table(name, 1..=ITEMS, |item| form.replace('A', tags_of(item)[0]).replace('B', tags_of(item)[1]))
    };
    let (expected, count, notes) = train_with(&scratch, &written("tags", "A|B"));
    assert!(expected < 0.6 && count == 6.0 && notes.contains("\"tags\" as 6 tags"), "{expected} {notes}");
    let json =
        (1..=ITEMS).map(|item| serde_json::json!({"item": item, "tags": tags_of(item)}).to_string() + "\n");
    let forms = [
        "A, B",
        "A;B",
        "A > B",
        "A B",
        "['A', 'B']",
        "['A' 'B']",
        "{A,B}",
        "[{\"name\": \"A\"}, {\"name\": \"B\"}]",
    ];
    for features in forms
        .map(|form| written("tags", form))
        .into_iter()
        .chain([written("tags:token_seq", "A B"), json.collect()])
    {
        let (rmse, count, notes) = train_with(&scratch, &features);
        assert_eq!((rmse, count), (expected, 6.0), "{notes}");
    }
}

#[test]
fn names_that_hold_a_comma_stay_whole() {
    let scratch = with_ratings(|item| (item % 3) as f64 - 1.0);
    let towns = table("town", 1..=ITEMS, |item| ["Portland, OR", "Salem, OR", "Austin, TX"][item % 3].into());
    assert!(train_with(&scratch, &towns).2.contains("\"town\" as 3 categories"));
}

#[test]
fn units_currencies_dates_and_stray_words_leave_numbers_numbers() {
    let scratch = with_ratings(|item| (length_of(item) as f64 - 105.0) / 45.0);
    let written = |cell: &dyn Fn(usize) -> String| table("length", 1..=ITEMS, |item| cell(length_of(item)));
    let (expected, count, _) = train_with(&scratch, &written(&|n| n.to_string()));
    assert!(expected < 0.3, "{expected}");
    for (features, note) in [
        (written(&|n| format!("{n} min")), "as numbers in \"min\""),
        (written(&|n| format!("${n}.99")), "as numbers in \"$\""),
        (written(&|n| format!("{n},50 €")), "as numbers in \"€\""),
        (written(&|n| if n < 100 { format!("${n}0") } else { format!("$1,{:02}0", n - 100) }), "as numbers"),
        (written(&|n| format!("{}-06-30", 1870 + n)), "as dates"),
        (written(&|n| format!("06/30/{}", 1870 + n)), "as dates"),
        (
            table("length", 1..=ITEMS, |item| {
                if item == 10 { "Unknown".into() } else { length_of(item).to_string() }
            }),
            "1 other cell(s) count as empty, such as \"Unknown\" for id \"10\"",
        ),
    ] {
        let (rmse, found, notes) = train_with(&scratch, &features);
        assert!(found == count && notes.contains(note), "{notes}");
        assert_abs_diff_eq!(rmse, expected, epsilon = 0.02);
    }
}

#[test]
fn the_words_of_a_title_are_tags() {
    let scratch = with_ratings(|item| if tags_of(item).contains(&"wool") { 1.0 } else { -0.5 });
    let titles = table("title", 1..=ITEMS, |item| {
        let [first, second] = tags_of(item);
        format!("{} & {second} coat, no. {item}", first.to_uppercase())
    });
    let (rmse, count, notes) = train_with(&scratch, &titles);
    assert!(rmse < 0.7 && count == 6.0 && notes.contains("\"title\" as 6 words"), "{rmse} {notes}");
}

#[test]
fn an_embedding_is_read_from_columns_or_from_a_list() {
    let scratch = Scratch::new();
    for name in ["train.csv", "cold.csv", "columns.csv", "list.parquet"] {
        scratch.write(name, std::fs::read(project(&format!("tests/fixtures/embeddings/{name}"))).unwrap());
    }
    let columns = scratch.text("columns.csv");
    let in_a_cell = |line: &str| line.replacen(',', ",\"[", 1) + "]\"\n";
    scratch.write(
        "printed.csv",
        format!("item,vector\n{}", columns.lines().skip(1).map(in_a_cell).collect::<String>()),
    );
    for features in ["columns.csv", "list.parquet", "printed.csv"] {
        let report = scratch.json(&format!("train train.csv --test cold.csv --item-features {features}"));
        assert!(number(&report["test"]["rmse"]) <= 0.55, "{features}: {report}");
    }
}

#[test]
fn an_update_reads_whole_numbers_with_or_without_a_fraction() {
    let scratch = with_ratings(|item| (item % 3) as f64 - 1.0);
    scratch.write("old.csv", table("size", 1..=RATED, |item| (item % 3).to_string()));
    scratch.ok("train train.csv --item-features old.csv --rank 4 -o m");
    for (model, fraction) in [("whole", ""), ("float", ".0")] {
        scratch.write("new.csv", table("size", RATED + 1..=ITEMS, |item| format!("{}{fraction}", item % 3)));
        assert_eq!(scratch.json(&format!("update m --item-features new.csv -o {model}"))["unknown_tags"], 0);
    }
    assert!(
        cold_rmse(&scratch, "whole") < 0.5 && cold_rmse(&scratch, "float") == cold_rmse(&scratch, "whole")
    );
}

#[test]
fn unknown_tags_are_counted_and_learned_at_the_next_retrain() {
    let scratch = with_ratings(|item| if item % 2 == 0 { 1.0 } else { -1.0 });
    // Item 1 alone has "odd" at first, so that is no feature yet either.
    scratch.write(
        "old.csv",
        table("tags", 1..=RATED, |item| if item == 1 { "plain|odd" } else { "plain" }.into()),
    );
    scratch
        .write("new.csv", table("tags", 2..=ITEMS, |item| format!("plain, {}", ["even", "odd"][item % 2])));
    scratch.ok("train train.csv --item-features old.csv --rank 4 -o m");
    let (report, notes) = scratch.both("update m --item-features new.csv --json");
    assert!(
        report.contains("\"unknown_tags\":2") && notes.contains("2 unknown tag(s) in 99 row(s)"),
        "{report}{notes}"
    );
    assert!(cold_rmse(&scratch, "m") > 1.5);

    scratch.ok("train m -o retrained");
    assert_eq!(scratch.json("info retrained")["item_features"], 3);
    assert!(cold_rmse(&scratch, "retrained") < 0.5);
}

#[test]
fn tags_that_only_forgotten_users_had_leave_the_model_and_its_exports() {
    let scratch = with_ratings(|item| (item % 3) as f64 - 1.0);
    let tags = |user: usize| match user {
        1 => "rare-illness|own-secret|shared".into(),
        2 => "rare-illness".into(),
        3 => "shared".into(),
        _ => format!("group{}", user % 2),
    };
    scratch.write("users.csv", table("tags", 1..=61, tags).replacen("item", "user", 1));
    scratch.write("people.txt", "1\n2\n");
    scratch.write("late.csv", "user,tags\n62,group1\n");
    scratch.ok("train train.csv --user-features users.csv --rank 4 -o m");
    scratch.ok("update m --forget-users people.txt --user-features late.csv -o next");
    scratch.ok("export next folder");
    let holds = |path: &str, tag: &str| scratch.shell(&format!("grep -rqa {tag} {path}")).status.success();
    for tag in ["rare-illness", "own-secret"] {
        assert!(holds("m", tag) && !holds("next", tag) && !holds("folder", tag), "{tag}");
    }
    assert_eq!(scratch.json("info next")["user_features"], 3);
    // The other features keep their own weights.
    let list = |model: &str, user: usize| scores(&scratch.json(&format!("recommend {model} --user {user}")));
    assert_eq!(list("next", 62), list("m", 61));
    scratch.write("later.csv", "user,tags\n63,group1\n");
    scratch.ok("update next --user-features later.csv");
    assert_eq!(list("next", 63), list("m", 61));
}
