//! `evaluate` and `info`.

use super::output::{self, Format};
use super::{Console, Outcome, args::EvaluateArgs, flags::ReadFlags, prose::Lines};
use crate::error::grouped;
use crate::{Model, Ratings, Side};
use serde_json::json;
use std::path::Path;

pub fn evaluate(args: &EvaluateArgs, format: Format, console: &Console) -> Outcome {
    let (model, options) =
        (Model::load(&args.model)?, crate::RankingOptions { by: args.by, ..args.ranking.options() });
    options.check()?;
    let ratings = Ratings::read(&args.data, &args.read.options(), console)?;
    let metrics = model.evaluate(ratings, &options, &args.compute.compute(), console)?;
    output::record(format, &json!(metrics), || {
        Lines::default().metrics("result", &metrics, model.settings().implicit).finish()
    })
}

pub fn info(path: &Path, read: &ReadFlags, format: Format, console: &Console) -> Outcome {
    if Model::is_meant(path) {
        return describe_model(&Model::load(path)?, format);
    }
    let summary = Ratings::read(path, &read.options(), console)?.summary();
    // Through text, since `json!` would widen an f32 such as 0.1 to 0.10000000149.
    let json = serde_json::to_string(&summary)
        .and_then(|text| serde_json::from_str(&text))
        .map_err(std::io::Error::from)?;
    output::record(format, &json, || {
        Lines::default()
            .sizes(summary.ratings, summary.users, summary.items)
            .add(
                "values",
                format!(
                    "mean {:.6}, stdev {:.6}, min {}, max {}",
                    summary.mean, summary.stdev, summary.min, summary.max
                ),
            )
            .add("duplicates", format!("{} rows repeat a user and item", grouped(summary.duplicates)))
            .add("titles", grouped(summary.titles))
            .finish()
    })
}

fn describe_model(model: &Model, format: Format) -> Outcome {
    let (ratings, [users, items]) = (model.dataset.ratings(), Side::BOTH.map(|side| model.ids(side).len()));
    let (titles, range) =
        (model.dataset.titles.iter().filter(|title| !title.is_empty()).count(), model.objective.scale.range);
    let json = model.summary();
    output::record(format, &json, || {
        let mut lines = Lines::default();
        lines.settings("model", model.settings()).sizes(ratings, users, items);
        if let Some([min, max]) = range {
            lines.add("values", format!("{min} to {max}"));
        }
        lines.add("titles", grouped(titles)).finish()
    })
}
