//! What a user should know of a model that trained without an error, yet is of little use.

mod not_ratings;

use crate::{Metrics, Model, Monitor};
use not_ratings::NotRatings;

/// Tells the user what is wrong with `model`, which scored `metrics` on held-out ratings.
pub(crate) fn note_faults(model: &Model, metrics: Option<&Metrics>, monitor: &dyn Monitor) {
    if model.has_collapsed() {
        return monitor.warn(
            "the model has collapsed: all its scores are near zero, so its lists are of no use; lower `lambda_base` \
             and `lambda` or raise `alpha`, or leave all three out so that they follow the data",
        );
    }
    if let Some(ranking) = metrics.and_then(|metrics| metrics.ranking.as_ref())
        && ranking.ndcg_gain.is_some_and(|gain| gain < 0.0)
    {
        let remedy = if model.settings().implicit {
            "ask for them with `by=auto`, which blends in trends and popularity, or try `tune()`"
        } else {
            "lists are best by appeal, with `prior=pattern`"
        };
        monitor.warn(&format!("the model's lists are worse than the most popular items; {remedy}"));
    }
    if model.settings().implicit {
        return;
    }
    if let Some(found) = NotRatings::find(model.dataset.history.values()) {
        return monitor.warn(&found.advice());
    }
    match model.objective.scale.range {
        Some([min, max]) if min == max => monitor.warn(&format!(
            "every rating is {min}, so there is nothing to predict; if the rows are clicks, plays or purchases, \
             use `implicit=true`"
        )),
        _ if metrics.and_then(|metrics| metrics.accuracy.gain).is_some_and(|gain| gain < 0.0) => monitor.warn(
            "the model predicts worse than the mean; if the values are counts, such as plays or clicks, \
             use `implicit=true`",
        ),
        _ => {}
    }
}
