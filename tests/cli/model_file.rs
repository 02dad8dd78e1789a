//! The model file: what is saved comes back, for ever, and nothing else is taken for a model.

use crate::scratch::*;
use als_gpu::{ErrorKind, Model, RatingsBuilder, Side, Split, TrainOptions};
use approx::assert_abs_diff_eq;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

/// `v1-*.als` were trained on `v1.csv`; they are never made again.
#[test]
fn format_version_1_still_opens_whole() {
    let scratch = Scratch::new();
    scratch.write("mine.csv", "item,rating\n007,5\n7,1\n");
    // User 1 rated what `mine.csv` rates, so one score serves for both.
    for (name, implicit, score) in [("explicit", false, 2.136_548), ("implicit", true, 0.659_011)] {
        scratch.write("m", std::fs::read(project(&format!("tests/fixtures/v1-{name}.als"))).unwrap());
        let model = Model::load(scratch.path("m")).unwrap();
        assert_eq!(model.ids(Side::Users).collect::<Vec<_>>(), ["1", "2", "zoë"]);
        assert_eq!(model.ids(Side::Items).collect::<Vec<_>>(), ["7", "8", "007"]);
        assert_eq!((model.title("007"), model.title("8")), (Some("Café Nine (1999)"), None));
        assert_eq!(
            (model.settings().rank, model.settings().iters, model.settings().implicit),
            (2, 10, implicit)
        );
        assert_eq!(scores(&scratch.json("history m --user zoë")), [4.5, 2.0]);
        assert_abs_diff_eq!(model.predict("1", "8").unwrap(), score, epsilon = 1e-6);
        assert_abs_diff_eq!(
            scores(&scratch.json("recommend m --ratings mine.csv"))[0],
            score,
            epsilon = 1e-5
        );
    }
}

/// `v2-*.als` were trained on `v2.csv` with the features in `v2-items.csv`, the explicit one by sampling;
/// they are never made again.
#[test]
fn format_version_2_still_opens_whole() {
    let scratch = Scratch::new();
    scratch.write("mine.csv", "item,rating\n007,5\n7,1\n");
    scratch.write("more.csv", "item,kind\nnewer,a\n");
    for (name, by, items, expected) in [
        ("explicit", "rating", ["9", "new", "8"], [3.304_324, 2.897_135, 2.236_289]),
        ("explicit", "appeal", ["9", "8", "new"], [0.110_361, 0.067_784, 0.000_416]),
        ("implicit", "rating", ["8", "new", "9"], [0.675_446, 0.575_154, -0.208_516]),
    ] {
        scratch.write("m", std::fs::read(project(&format!("tests/fixtures/v2-{name}.als"))).unwrap());
        for who in ["--user 1", "--ratings mine.csv"] {
            let list = scratch.json(&format!("recommend m {who} --by {by}"));
            assert_eq!(texts(&list, "item"), items);
            assert_abs_diff_eq!(scores(&list)[..], expected[..], epsilon = 1e-5);
        }
        scratch.ok("update m --item-features more.csv");
        let model = Model::load(scratch.path("m")).unwrap();
        assert_abs_diff_eq!(
            model.predict("1", "newer").unwrap(),
            model.predict("1", "new").unwrap(),
            epsilon = 1e-5
        );
    }
}

/// `v3-*.als` were trained on `v3.csv`, the explicit one with the features in `v3-items.csv`; they are never made again.
#[test]
fn format_version_3_still_opens_whole() {
    let scratch = Scratch::new();
    scratch.write("mine.csv", "item,rating\n5,4\n9,5\n");
    let fixture = |name: &str| std::fs::read(project(&format!("tests/fixtures/v3-{name}.als"))).unwrap();
    for (name, question, items, expected) in [
        ("explicit", "--user 1 --by rating", ["22", "21"], [3.9139, 3.7774]),
        ("explicit", "--user 1 --by soon", ["24", "2"], [2.3478, 1.8083]),
        ("explicit", "--ratings mine.csv --by next", ["10", "17"], [6.1409, 4.0329]),
        ("implicit", "--user 1 --by soon", ["24", "20"], [1.7632, 1.5134]),
        ("implicit", "--user 1 --by next --include-seen", ["2", "5"], [5.1155, 4.5126]),
        ("implicit", "--user 1 --ratings mine.csv --by next", ["24", "2"], [4.2106, 4.1936]),
        ("implicit", "--trending", ["24", "23"], [3.8625, 2.2465]),
    ] {
        scratch.write("m", fixture(name));
        let list = scratch.json(&format!("recommend m {question} -k 2"));
        assert_eq!(texts(&list, "item"), items);
        assert_abs_diff_eq!(scores(&list)[..], expected[..], epsilon = 1e-4);
    }
    let events = project("tests/fixtures/v3.csv");
    assert_eq!(scratch.json(&format!("update m {}", events.display()))["already_held"], 1200);
    let model = Model::from_bytes(&fixture("explicit")).unwrap();
    assert_abs_diff_eq!(model.predict("1", "new").unwrap(), 3.5203, epsilon = 1e-4);
}

#[test]
fn earlier_versions_say_what_they_lack() {
    let scratch = Scratch::new();
    for (name, instead) in [("v1-explicit", "rating"), ("v2-explicit", "appeal"), ("v2-implicit", "rating")] {
        scratch.write("m", std::fs::read(project(&format!("tests/fixtures/{name}.als"))).unwrap());
        let (list, note) = scratch.both("recommend m --user 1 --by next");
        assert!(note.contains("keeps no times"), "{note}");
        assert_eq!(list, scratch.ok(&format!("recommend m --user 1 --by {instead}")));
        assert!(scratch.ok("info m").contains("keeps no times"));
    }
}

#[test]
fn it_is_a_safetensors_file() {
    let bytes = Scratch::with_model("").read("m");
    assert_eq!(
        safetensors::SafeTensors::deserialize(&bytes).unwrap().tensor("user_factors").unwrap().shape(),
        [60, 5]
    );
}

#[test]
fn every_altered_byte_and_every_cut_is_noticed() {
    let files = ["v1", "v2"]
        .map(|name| std::fs::read(project(&format!("tests/fixtures/{name}-explicit.als"))).unwrap());
    for (bytes, at) in files.iter().flat_map(|bytes| (0..bytes.len()).map(move |at| (bytes, at))) {
        let mut altered = bytes.clone();
        altered[at] ^= 1 << (at % 8);
        assert_eq!(Model::from_bytes(&altered).unwrap_err().kind(), ErrorKind::Model);
        assert_eq!(Model::from_bytes(&bytes[..at]).unwrap_err().kind(), ErrorKind::Model);
        als_gpu::internals::fuzz_model(&altered);
    }
}

#[test]
fn a_bad_file_is_refused_by_name() {
    let scratch = Scratch::with_model("");
    let mut bytes = scratch.read("m");
    scratch.write("cut", &bytes[..bytes.len() / 2]);
    scratch.write(
        "other",
        safetensors::serialize(Vec::<(&str, safetensors::tensor::TensorView)>::new(), None).unwrap(),
    );
    let version = bytes.windows(14).position(|window| window == b"format_version").unwrap() + 17;
    bytes[version] = b'9';
    scratch.write("newer", &bytes);
    bytes[version] = b'2';
    *bytes.last_mut().unwrap() ^= 1;
    scratch.write("altered", &bytes);
    let cases = [
        ("cut", "truncated"),
        ("altered", "checksum"),
        ("newer", "upgrade"),
        ("other", "not an als-gpu model"),
        ("films/ratings.csv", "not an als-gpu model"),
    ];
    for (file, cause) in cases {
        scratch.fails(&format!("recommend {file} --user 1"), 1, &[file, cause]);
    }
    scratch.fails("info cut", 1, &["truncated"]);
}

#[test]
fn one_user_of_a_large_model_is_read_and_verified_alone() {
    let (scratch, mut builder, mut options) =
        (Scratch::new(), RatingsBuilder::default(), TrainOptions::default());
    (0..150_000).for_each(|user| {
        builder.push(&user.to_string(), &(user % 7).to_string(), (user % 5) as f32).unwrap()
    });
    (options.settings.iters, options.split, options.compute.backend) =
        (1, Some(Split::NONE), als_gpu::BackendKind::Cpu);
    let model = als_gpu::train(builder.finish().unwrap(), &options, &()).unwrap().model;
    let mut bytes = model.to_bytes();
    let tensors = safetensors::SafeTensors::deserialize(&bytes).unwrap();
    let factors = tensors.tensor("user_factors").unwrap().data().as_ptr().addr() - bytes.as_ptr().addr();
    bytes[factors + 70_000 * 51 * 4] ^= 1;
    scratch.write("m", bytes);
    for user in ["0", "149999"] {
        assert_eq!(
            scores(&scratch.json(&format!("predict m {user} 3"))),
            [model.predict(user, "3").unwrap()]
        );
    }
    scratch.fails("recommend m --user 70000", 1, &["checksum"]);
    scratch.fails("recommend m --all", 1, &["checksum"]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn save_then_load_and_export_then_import_give_the_same_model(
        rows in vec(("(?s)[ab]|.{1,6}", "(?s)[xy]|.{1,6}", -1e3..1e3f32, "(?s).{1,9}"), 1..30),
        rank in 1..6usize,
        implicit: bool,
    ) {
        let (scratch, mut builder, mut options) = (Scratch::new(), RatingsBuilder::default(), TrainOptions::default());
        rows.iter().for_each(|(user, item, value, _)| builder.push(user, item, *value).unwrap());
        let mut ratings = builder.finish().unwrap();
        ratings.set_titles(rows.iter().map(|row| (row.1.clone(), row.3.clone())));
        (options.settings.rank, options.settings.implicit, options.compute.backend) = (rank, implicit, als_gpu::BackendKind::Cpu);
        let model = als_gpu::train(ratings, &options, &()).unwrap().model;
        model.save(scratch.path("m")).unwrap();
        prop_assert_eq!(&Model::load(scratch.path("m")).unwrap(), &model);
        model.export(scratch.path("out"), als_gpu::ExportFormat::Csv).unwrap();
        prop_assert_eq!(&Model::import(scratch.path("out")).unwrap(), &model);
    }
}
