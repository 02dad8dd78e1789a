//! What a checkpoint holds beside its model, so that a resumed fit goes on bit for bit.

use super::Fitter;
use crate::{Model, Result, Side, linalg::Factors};

impl Fitter<'_> {
    /// A model's vectors are the fit's own, unless it has averaged them or added unrated rows.
    fn is_plain(&self) -> bool {
        self.sampler.is_none() && self.described.iter().all(Option::is_none)
    }

    /// The sparse features' `W`, which each half-step only improves on.
    fn carried(&mut self) -> impl Iterator<Item = &mut Factors> {
        self.priors.iter_mut().flatten().flat_map(|prior| {
            let learned = &mut prior.learned;
            [&mut learned.weights]
                .into_iter()
                .chain(learned.described.as_mut().map(|described| &mut described.1))
        })
    }

    /// The model as it now stands, with all that [`restore`](Self::restore) needs.
    pub fn snapshot(&mut self) -> Result<Model> {
        let mut model = self.model()?;
        if !self.is_plain() {
            let mut matrices = vec![self.engine.factors(Side::Users)?, self.engine.factors(Side::Items)?];
            matrices.extend(self.carried().map(|weights| weights.clone()));
            matrices.extend(self.sampler.iter().flat_map(|sampler| sampler.sums.clone()));
            model.state =
                matrices.iter().map(|matrix| bytemuck::cast_slice(matrix.values()).to_vec()).collect();
            let bias = Side::BOTH.map(|side| self.engine.equation(side).bias);
            model.state.push(
                serde_json::to_vec(&(bias, self.sampler.as_ref().map(|sampler| &sampler.chain)))
                    .expect("plain data"),
            );
        }
        Ok(model)
    }

    /// Jumps to the state that this same fit had after `done` iterations. Gives false if `saved` does not hold it.
    pub fn restore(&mut self, mut saved: Model, done: usize) -> Result<bool> {
        let (width, mut bias) =
            (self.objective.width(), Side::BOTH.map(|side| self.engine.equation(side).bias));
        let mut matrices = Vec::from(saved.factors);
        matrices.extend(saved.priors.into_iter().flatten().map(|prior| prior.weights));
        if !self.is_plain() {
            let Some((ridges, chain)) = saved.state.pop().and_then(|json| serde_json::from_slice(&json).ok())
            else {
                return Ok(false);
            };
            let whole = saved.state.iter().filter(|bytes| bytes.len().is_multiple_of(4 * width));
            (bias, matrices) = (
                ridges,
                whole.map(|bytes| Factors::new(width, bytemuck::pod_collect_to_vec(bytes))).collect(),
            );
            self.sampler
                .iter_mut()
                .zip(Option::into_iter(chain))
                .for_each(|(sampler, chain)| sampler.chain = chain);
        }
        let (mut matrices, lens) = (matrices.into_iter(), self.rows.each_ref().map(|rows| rows.len()));
        for side in Side::BOTH {
            let Some(factors) = matrices.next().filter(|factors| factors.len() == lens[side]) else {
                return Ok(false);
            };
            self.engine.set_factors(side, factors)?;
        }
        self.carried().zip(&mut matrices).for_each(|(weights, saved)| *weights = saved);
        self.sampler.iter_mut().for_each(|sampler| sampler.sums = matrices.by_ref().collect());
        for side in Side::BOTH {
            self.engine
                .set_equation(side, crate::backend::Equation { bias: bias[side], ..self.equation(side) })?;
        }
        self.done = done;
        Ok(true)
    }
}
