//! The Rust side of python/tests/test_contract.py: runs one case through the public API, and prints the outcome.

use als_gpu::{
    Choices, Features, Layout, Model, Query, Ratings, ReadOptions, Side, Spelling, SplitBy, Subject,
    TrainOptions,
};
use serde_json::{Value, from_value, json};

macro_rules! fill {
    ($target:expr, $given:expr, $($field:ident),+) => {
        $(if let Some(value) = $given.get(stringify!($field)) {
            $target.$field = from_value(value.clone()).unwrap();
        })+
    };
}

fn run(case: &Value) -> als_gpu::Result<Value> {
    let (given, text) = (&case["options"], |key: &str| case[key].as_str());
    let (mut reading, mut choices, mut options) =
        (ReadOptions::default(), Choices::default(), TrainOptions::default());
    fill!(reading, given, columns, missing, event_weights, date_format, skip_bad_rows, titles);
    reading.layout =
        given["layout"].as_str().map(|name| if name == "wide" { Layout::Wide } else { Layout::Lists });
    fill!(choices, given, rank, iters, lambda, implicit, nonnegative, preset, solver, seed, prior, bayes);
    options.item_features =
        given["item_features"].as_str().map(|path| Features::read(path, Side::Items, &())).transpose()?;
    options.init = given["init"].as_str().map(Model::load).transpose()?;
    options.settings = choices.settings(options.init.as_ref())?;
    options.split = given["split"].as_str().map(str::parse).transpose()?;
    if given["split_by"] == "timestamp-digit" {
        options.split_by = SplitBy::TimestampDigit;
    }
    let ratings = Ratings::read(text("data").unwrap(), &reading, &())?;
    let trained = als_gpu::train(ratings, &options, &())?;
    trained.model.save(text("output").unwrap())?;
    let rated: Vec<(String, f32)> = from_value(case["rated"].clone()).unwrap();
    let rated = trained.model.find_ratings(&rated, &())?;
    let list = trained.model.recommend(Subject::Ratings(&rated), &Query::default())?;
    let list: Vec<_> = list.iter().map(|line| json!([line.id, line.score])).collect();
    Ok(json!({"report": trained.report, "list": list}))
}

fn main() {
    let case = serde_json::from_str(&std::env::args().nth(1).unwrap()).unwrap();
    let outcome = run(&case).unwrap_or_else(|error| {
        let [command, python] =
            [Spelling::Command, Spelling::Python].map(|form| form.apply(&error.to_string()));
        json!({"command": command, "python": python})
    });
    println!("{outcome}");
}
