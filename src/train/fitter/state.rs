//! All that a fit needs to go on bit for bit, and its form in a checkpoint.

use super::Fitter;
use crate::backend::Equation;
use crate::model::Attachment;
use crate::prior::Coefficients;
use crate::prior::sampler::{Chain, Sampler};
use crate::{Model, Result, Side, linalg::Factors};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A fit between two iterations.
pub struct FitState {
    /// A hash of all that decides the fit's path.
    pub fingerprint: String,
    /// The iterations so far.
    pub done: usize,
    /// The vectors on the back end. A model's differ if it averages draws, or has rows with no rating.
    vectors: [Factors; 2],
    /// Each side's `W`, which a half-step only improves on.
    priors: [Option<Coefficients>; 2],
    /// Each side's ridge on its bias, which a sampler learns.
    bias_ridges: [Option<f32>; 2],
    pub(super) sampler: Option<Sampler>,
    /// The sum of a sampler's draws of the items' vectors.
    pub(super) item_sum: Option<Factors>,
}

/// What is small enough of a [`FitState`] to be JSON.
#[derive(Serialize, Deserialize)]
struct Summary {
    fingerprint: String,
    done: usize,
    bias_ridges: [Option<f32>; 2],
    chain: Option<Chain>,
}

type Matrices = BTreeMap<String, Factors>;

fn put(matrices: &mut Matrices, name: &str, Coefficients { dense, sparse }: Coefficients) {
    matrices.insert(format!("{name}_dense"), dense);
    matrices.extend(sparse.map(|sparse| (format!("{name}_sparse"), sparse)));
}

fn take(matrices: &mut Matrices, name: &str) -> Option<Coefficients> {
    let dense = matrices.remove(&format!("{name}_dense"))?;
    Some(Coefficients { dense, sparse: matrices.remove(&format!("{name}_sparse")) })
}

impl FitState {
    /// What a checkpoint holds beside `model`.
    pub fn into_attachment(self, model: &Model) -> Attachment {
        let mut matrices = Matrices::new();
        for ((side, vectors), prior) in Side::BOTH.into_iter().zip(self.vectors).zip(self.priors) {
            if vectors != model.factors[side] {
                matrices.insert(format!("{}_vectors", side.noun()), vectors);
            }
            if let Some(prior) = prior {
                put(&mut matrices, &format!("{}_prior", side.noun()), prior);
            }
        }
        let (chain, sums) = self.sampler.map(|sampler| (sampler.chain, sampler.sums)).unzip();
        matrices.extend(self.item_sum.map(|sum| ("item_sum".into(), sum)));
        if let Some(priors) = sums.flatten() {
            for (side, prior) in Side::BOTH.into_iter().zip(priors) {
                put(&mut matrices, &format!("{}_prior_sum", side.noun()), prior);
            }
        }
        let summary =
            Summary { fingerprint: self.fingerprint, done: self.done, bias_ridges: self.bias_ridges, chain };
        Attachment { summary: serde_json::json!(summary), matrices }
    }

    /// The reverse of [`into_attachment`](Self::into_attachment).
    pub fn from_attachment(Attachment { summary, mut matrices }: Attachment, model: &Model) -> Option<Self> {
        let Summary { fingerprint, done, bias_ridges, chain } = serde_json::from_value(summary).ok()?;
        let vectors = Side::BOTH.map(|side| {
            matrices
                .remove(&format!("{}_vectors", side.noun()))
                .unwrap_or_else(|| model.factors[side].clone())
        });
        let priors = Side::BOTH.map(|side| take(&mut matrices, &format!("{}_prior", side.noun())));
        let mut sums =
            || Some([take(&mut matrices, "user_prior_sum")?, take(&mut matrices, "item_prior_sum")?]);
        let sampler = chain.map(|chain| Sampler { chain, sums: sums() });
        Some(Self {
            fingerprint,
            done,
            vectors,
            priors,
            bias_ridges,
            sampler,
            item_sum: matrices.remove("item_sum"),
        })
    }
}

impl Fitter<'_> {
    /// The fit as it now stands.
    pub fn state(&mut self, fingerprint: String) -> Result<FitState> {
        let mut state = FitState {
            fingerprint,
            done: self.done,
            vectors: self.problem.vectors()?,
            priors: Side::BOTH.map(|side| Some(self.algorithm.prior(side)?.prior_weights.coefficients())),
            bias_ridges: Side::BOTH.map(|side| self.problem.engine.equation(side).bias),
            sampler: None,
            item_sum: None,
        };
        self.algorithm.save(&mut self.problem, &mut state)?;
        Ok(state)
    }

    /// Jumps to a `state` of this same fit. Gives false if a part of it is missing.
    pub fn restore(&mut self, mut state: FitState) -> Result<bool> {
        if !self.algorithm.restore(&mut self.problem, &mut state)? {
            return Ok(false);
        }
        for ((side, vectors), saved) in Side::BOTH.into_iter().zip(state.vectors).zip(state.priors) {
            if vectors.len() != self.problem.rows[side].len() {
                return Ok(false);
            }
            match (self.algorithm.prior_mut(side), saved) {
                (Some(prior), Some(saved)) => prior.prior_weights.set_coefficients(saved),
                (None, None) => {}
                _ => return Ok(false),
            }
            self.problem.engine.set_factors(side, vectors)?;
        }
        for side in Side::BOTH {
            let equation = Equation { bias: state.bias_ridges[side], ..self.equation(side) };
            self.problem.engine.set_equation(side, equation)?;
        }
        self.done = state.done;
        Ok(true)
    }
}
