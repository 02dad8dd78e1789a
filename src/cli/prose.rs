//! Results in words, for people.

use super::output::printable;
use crate::error::grouped;
use crate::{DataReport, ListMetrics, Metrics, Preset, Settings, Solver};

/// Labelled lines, aligned.
#[derive(Default)]
pub struct Lines(String);

fn figure(value: Option<f64>) -> String {
    value.map_or("n/a".into(), |value| format!("{value:.4}"))
}

fn gain(value: Option<f64>) -> String {
    value.map_or(String::new(), |gain| {
        format!(" (the model is {:.1}% {})", 100.0 * gain.abs(), if gain < 0.0 { "worse" } else { "better" })
    })
}

impl Lines {
    pub fn add(&mut self, label: &str, text: impl AsRef<str>) -> &mut Self {
        self.0 += &format!("{label:<12}{}\n", printable(text.as_ref()));
        self
    }

    pub fn sizes(&mut self, ratings: usize, users: usize, items: usize) -> &mut Self {
        self.add(
            "data",
            format!("{} ratings, {} users, {} items", grouped(ratings), grouped(users), grouped(items)),
        )
    }

    pub fn data(&mut self, data: &DataReport) -> &mut Self {
        let parts =
            [(data.split.train, "train"), (data.split.validation, "validation"), (data.split.test, "test")];
        let parts: Vec<_> = parts
            .iter()
            .filter(|part| part.0 > 0)
            .map(|(count, name)| format!("{} {name}", grouped(*count)))
            .collect();
        self.sizes(data.ratings, data.users, data.items).add("split", parts.join(", "))
    }

    pub fn settings(&mut self, label: &str, settings: &Settings) -> &mut Self {
        let Settings { rank, iters, preset, .. } = settings;
        let mut parts = vec![format!("rank {rank}"), format!("{iters} iterations")];
        let weights = [
            ("lambda", settings.lambda),
            ("lambda-base", settings.lambda_base),
            ("alpha", settings.alpha),
            ("item-power", settings.item_power),
        ];
        parts.extend(weights.iter().filter_map(|(name, weight)| Some(format!("{name} {}", (*weight)?))));
        let traits = [
            (*preset != Preset::Default, format!("preset {preset:?}").to_lowercase()),
            (settings.prior == Some(crate::Prior::Pattern), "pattern prior".into()),
            (settings.bayes, "Bayesian".into()),
            (settings.implicit, "implicit".into()),
            (settings.nonnegative, "non-negative".into()),
            (settings.solver == Solver::Cg, format!("{} CG steps", settings.cg_steps)),
        ];
        parts.extend(traits.into_iter().filter_map(|(holds, name)| holds.then_some(name)));
        self.add(label, parts.join(", "))
    }

    /// Accuracy says little of an implicit model, so it is left to JSON and CSV there.
    pub fn metrics(
        &mut self,
        label: &str,
        Metrics { accuracy, ranking }: &Metrics,
        implicit: bool,
    ) -> &mut Self {
        let mut lines = Vec::new();
        if !implicit {
            lines.push(format!(
                "RMSE {}, MSE {}, MAE {}",
                figure(accuracy.rmse),
                figure(accuracy.mse),
                figure(accuracy.mae)
            ));
            lines.push(format!(
                "predicting the mean: RMSE {}{}",
                figure(accuracy.baseline_rmse),
                gain(accuracy.gain)
            ));
        }
        let mut counts =
            format!("{} pairs scored, {} cold", grouped(accuracy.scored), grouped(accuracy.cold));
        if accuracy.cold > 0 && !implicit {
            counts += &format!(" (RMSE with them {:.4})", accuracy.rmse_with_cold);
        }
        if let Some(ranking) = ranking {
            let (k, ListMetrics { precision, recall, map, map_at_k, ndcg, coverage }) =
                (ranking.k, &ranking.model);
            let [precision, recall, map, map_at_k, ndcg] =
                [*precision, *recall, *map, *map_at_k, *ndcg].map(figure);
            let by = if ranking.by == crate::By::Appeal { "by appeal: " } else { "" };
            lines.push(format!("{by}NDCG@{k} {ndcg}, precision@{k} {precision}, recall@{k} {recall}"));
            lines.push(format!("MAP@{k} {map_at_k}, MAP {map}, coverage {:.1}%", 100.0 * coverage));
            lines.push(format!(
                "the most popular items: NDCG@{k} {}{}",
                figure(ranking.popular.ndcg),
                gain(ranking.ndcg_gain)
            ));
            counts += &format!("; {} users ranked", grouped(ranking.ranked_users));
        }
        lines.push(counts);
        for (line, label) in lines.iter().zip([label].into_iter().chain(std::iter::repeat(""))) {
            self.add(label, line);
        }
        self
    }

    pub fn finish(&mut self) -> String {
        std::mem::take(&mut self.0)
    }
}
