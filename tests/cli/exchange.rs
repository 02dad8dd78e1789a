//! `export` and `import`, and text that must stay text.

use crate::scratch::*;
use approx::assert_abs_diff_eq;

#[test]
fn every_form_comes_back_whole() {
    for flags in ["", "--implicit", "--preset spark"] {
        let scratch = Scratch::with_model(flags);
        scratch.write("mine.csv", "item,rating\n1,5\n2,1\n");
        for form in ["csv", "npy", "spark"] {
            scratch.ok(&format!("export m {form} --as {form}"));
            scratch.ok(&format!("import {form} -o back"));
            assert!(form != "csv" || scratch.read("back") == scratch.read("m"));
            for subject in ["--all", "--ratings mine.csv"] {
                let [own, back] =
                    ["m", "back"].map(|model| scratch.json(&format!("recommend {model} {subject} -k 3")));
                assert_eq!(texts(&own, "title"), texts(&back, "title"), "{form} {flags}");
                assert_abs_diff_eq!(scores(&own)[..], scores(&back)[..], epsilon = 1e-5);
            }
        }
    }
}

#[test]
fn exported_numbers_are_in_rating_units() {
    let scratch = Scratch::with_model("");
    scratch.ok("export m out --as csv");
    assert!(scratch.text("out/users.csv").starts_with("id,bias,f0,f1,f2,f3\n1,"));
    let list = scratch.json("recommend m --user 1 -k 1");
    let row = |file: &str, id: &str| -> Vec<f64> {
        let text = scratch.text(file);
        text.lines()
            .find(|line| line.starts_with(&format!("{id},")))
            .unwrap()
            .split(',')
            .skip(1)
            .map(|cell| cell.parse().unwrap())
            .collect()
    };
    let (x, y) = (row("out/users.csv", "1"), row("out/items.csv", texts(&list, "item")[0]));
    let mean =
        number(&serde_json::from_str::<serde_json::Value>(&scratch.text("out/model.json")).unwrap()["mean"]);
    assert_abs_diff_eq!(
        mean + x[0] + y[0] + (1..5).map(|n| x[n] * y[n]).sum::<f64>(),
        scores(&list)[0],
        epsilon = 1e-5
    );
}

#[test]
fn ids_and_titles_cannot_act_and_survive_a_round_trip() {
    let scratch = Scratch::new();
    let ids = [
        "=1+1",
        "'=1+1",
        "@SUM(A1)",
        "+x",
        "-2",
        "007",
        "7",
        "a\u{1b}[2Jb",
        "c\u{9b}2J",
        "x,\"y\"",
        "é\u{202e}日",
        "18446744073709551617",
    ];
    let mut builder = als_gpu::RatingsBuilder::default();
    for (n, id) in ids.iter().enumerate() {
        builder.push(id, id, n as f32).unwrap();
    }
    let mut ratings = builder.finish().unwrap();
    ratings.set_titles(ids.map(|id| (id.to_owned(), format!("{id}\r\n\u{7}"))));
    als_gpu::train(ratings, &als_gpu::TrainOptions::default(), &())
        .unwrap()
        .model
        .save(scratch.path("m"))
        .unwrap();

    let acts = |text: &str| text.contains(['\u{1b}', '\u{9b}', '\u{7}']);
    for format in ["", "--json", "--csv"] {
        assert!(!acts(&scratch.ok(&format!("recommend m --all --explain {format}"))), "{format}");
    }
    assert!(
        !acts(&scratch.both("similar m --item =1+1").1)
            && !acts(&scratch.fails("history m --user z\u{1b}[2J", 1, &[]))
    );
    let lists = scratch.json("recommend m --all -k 1");
    assert!(ids.iter().all(|id| texts(&lists, "user").contains(id)));

    scratch.ok("export m out");
    scratch.write("all.csv", scratch.ok("recommend m --all --explain --csv"));
    for file in ["all.csv", "out/users.csv", "out/titles.csv", "out/history.csv"] {
        for record in csv::Reader::from_path(scratch.path(file)).unwrap().into_records() {
            let is_formula =
                |cell: &str| cell.starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
            assert!(!record.unwrap().iter().any(is_formula), "{file}");
        }
    }
    scratch.ok("import out -o back");
    assert!(scratch.read("back") == scratch.read("m"));
    scratch.fails("export m for-spark --as spark", 1, &["32-bit integer", "--as csv"]);
}

#[test]
fn an_export_replaces_nothing_but_an_export() {
    let scratch = Scratch::with_model("");
    scratch.write("mine/users.csv", "name\nAnn\n");
    scratch.fails("export m mine", 1, &["users.csv", "empty folder"]);
    scratch.ok("export m mine --as npy");
    scratch.fails("export m mine", 1, &["another form", "empty folder"]);
    scratch.fails("import mine -o mine/users.csv", 2, &["is no model"]);
    assert_eq!(scratch.text("mine/users.csv"), "name\nAnn\n");
}

#[test]
fn a_folder_without_its_extras_says_what_it_lacks() {
    let scratch = Scratch::with_model("");
    let mean = scratch.json("info m")["mean"].clone();
    scratch.ok("export m out");
    for extra in ["out/model.json", "out/history.csv"] {
        std::fs::remove_file(scratch.path(extra)).unwrap();
    }
    scratch.fails("import out -o back", 1, &["biases", "\"mean\""]);
    scratch.write("out/model.json", format!("{{\"mean\": {mean}}}"));
    scratch.ok("import out -o back");
    let expected = scratch.json("recommend m --user 1 --include-seen");
    assert_abs_diff_eq!(
        scores(&scratch.json("recommend back --user 1"))[..],
        scores(&expected)[..],
        epsilon = 1e-5
    );
    assert!(scratch.both("recommend back --user 1").1.contains("not left out"));
    let metrics = scratch.json("evaluate back films");
    assert!(
        metrics["ndcg"].is_f64() && metrics["popular"]["ndcg"].is_null() && metrics["ndcg_gain"].is_null()
    );
}

#[test]
fn a_damaged_folder_is_refused() {
    let scratch = Scratch::with_model("");
    scratch.fails("import films -o back", 1, &["films", "holds no model"]);
    let cases: [(&str, &str, &str, &[&str]); 7] = [
        ("csv", "users.csv", "id,bias,f0,f1,f2,f3\n1,0,0,NaN,0,0\n", &["users.csv", "line 2", "NaN"]),
        ("csv", "users.csv", "id,bias,f0,f1,f2,f3\n1,0,0,0,0,0\n1,0,0,0,0,0\n", &["repeated"]),
        ("csv", "items.csv", "id,bias,f0\n1,0,0\n", &["same number"]),
        ("csv", "model.json", "", &["cut short"]),
        ("csv", "history.csv", "user,item,rating\nzed,1,3\n", &["history.csv", "zed"]),
        ("npy", "item_factors.npy", "text", &["item_factors.npy"]),
        ("spark", "userFactors/part-00000.parquet", "PAR1", &["part-00000.parquet"]),
    ];
    for (form, file, content, words) in cases {
        scratch.ok(&format!("export m {form} --as {form}"));
        scratch.write(&format!("{form}/{file}"), content);
        scratch.fails(&format!("import {form} -o back"), 1, words);
    }
    assert!(!scratch.path("back").exists());
}

#[test]
fn the_users_features_are_in_their_own_files_alone() {
    let scratch = Scratch::with_films();
    let rows: String = (1..=60).map(|user| format!("{user},ailment{}\n", user % 3)).collect();
    scratch.write("people.csv", format!("user,diagnosis\n{rows}"));
    scratch.write("mine.csv", "item,rating\n1,5\n2,1\n");
    for flags in ["", "--implicit", "--bayes --iters 14"] {
        scratch.ok(&format!("train films --rank 4 --user-features people.csv -o m {flags}"));
        scratch.ok("export m out");
        for entry in std::fs::read_dir(scratch.path("out")).unwrap().map(Result::unwrap) {
            let text = String::from_utf8_lossy(&std::fs::read(entry.path()).unwrap()).into_owned();
            let is_personal = ["ailment", "diagnosis", "user_feature"].iter().any(|word| text.contains(word));
            assert_eq!(
                is_personal,
                entry.file_name().to_string_lossy().starts_with("user_features"),
                "{entry:?}"
            );
        }
        scratch.ok("import out -o back");
        assert!(scratch.read("back") == scratch.read("m"));
        assert!(scratch.shell("rm out/user_features*").status.success());
        scratch.ok("import out -o back");
        assert_eq!(scratch.json("info back")["user_features"], 0);
        let [own, back] = ["m", "back"]
            .map(|model| scores(&scratch.json(&format!("recommend {model} --ratings mine.csv"))));
        assert_abs_diff_eq!(own[..], back[..], epsilon = 1e-5);
    }
    scratch.ok("export m out");
    scratch.ok("export back out");
    assert!(!scratch.path("out/user_features.safetensors").exists());
}

#[test]
fn fold_in_needs_no_history() {
    let scratch = Scratch::with_model("--implicit");
    scratch.write("mine.csv", "item,rating\n1,5\n38,1\n");
    let own = scores(&scratch.json("recommend m --ratings mine.csv"));
    scratch.ok("export m out");
    std::fs::remove_file(scratch.path("out/history.csv")).unwrap();
    // The counts outlast a second round.
    for command in ["import out -o back", "export back again", "import again -o back"] {
        scratch.ok(command);
    }
    assert_abs_diff_eq!(
        scores(&scratch.json("recommend back --ratings mine.csv"))[..],
        own[..],
        epsilon = 1e-5
    );
    assert_eq!(scratch.json("info back")["ratings"], 0);
    scratch.fails("history back --user 1", 1, &["lacks"]);

    std::fs::remove_file(scratch.path("out/item_counts.csv")).unwrap();
    scratch.ok("import out -o back");
    assert!(scratch.both("recommend back --ratings mine.csv -q").1.contains("item_counts.csv"));
}
