//! Alternating least squares: each side in turn is fitted to the other, under a prior that is learned from it.

use super::{Algorithm, Fitted, Problem};
use crate::prior::regression::Regression;
use crate::{Result, Side};

pub struct Alternating {
    pub priors: [Option<Regression>; 2],
}

impl Algorithm for Alternating {
    fn prior(&self, side: Side) -> Option<&Regression> {
        self.priors[side].as_ref()
    }

    fn prior_mut(&mut self, side: Side) -> Option<&mut Regression> {
        self.priors[side].as_mut()
    }

    fn iterate(&mut self, problem: &mut Problem<'_>, _number: usize) -> Result<()> {
        for side in [Side::Items, Side::Users] {
            if let (Some(prior), Some(penalty)) = (&mut self.priors[side], problem.objective.loss.penalty()) {
                prior.learn(&mut problem.engine, side, [penalty.per_rating, penalty.base])?;
            }
            problem.engine.solve(side)?;
        }
        Ok(())
    }

    fn result(&self, problem: &mut Problem<'_>) -> Result<Fitted> {
        let priors = self.priors.each_ref().map(|prior| Some(prior.as_ref()?.prior_weights.clone()));
        Ok(Fitted { factors: problem.vectors()?, priors })
    }
}
