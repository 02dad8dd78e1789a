//! `bayes`: a model as the average of a Gibbs sampler's draws.

use super::{Algorithm, FitState, Fitted, Problem};
use crate::prior::{PriorWeights, regression::Regression, sampler::Sampler};
use crate::{Result, Side, linalg::Factors};

pub struct Sampling {
    priors: [Regression; 2],
    sampler: Sampler,
}

impl Sampling {
    pub fn new(priors: [Regression; 2], width: usize) -> Self {
        Self { sampler: Sampler::new(width, priors.each_ref()), priors }
    }
}

impl Algorithm for Sampling {
    fn prior(&self, side: Side) -> Option<&Regression> {
        Some(&self.priors[side])
    }

    fn prior_mut(&mut self, side: Side) -> Option<&mut Regression> {
        Some(&mut self.priors[side])
    }

    fn begin(&mut self, problem: &Problem<'_>) {
        self.sampler = Sampler::new(problem.objective.width(), self.priors.each_ref());
    }

    fn iterate(&mut self, problem: &mut Problem<'_>, number: usize) -> Result<()> {
        let rows = problem.rows.each_ref().map(|rows| &**rows);
        self.sampler.sweep(&mut problem.engine, self.priors.each_mut(), rows, problem.objective.seed, number)
    }

    fn result(&self, problem: &mut Problem<'_>) -> Result<Fitted> {
        let Some((items, priors)) =
            self.sampler.average(&mut problem.engine, self.priors.each_ref(), &problem.rows[Side::Items])?
        else {
            let priors = self.priors.each_ref().map(|prior| Some(prior.prior_weights.clone()));
            return Ok(Fitted { factors: problem.vectors()?, priors });
        };
        let users = solve_users(problem, &priors[Side::Users], &items)?;
        Ok(Fitted { factors: [users, items], priors: priors.map(Some) })
    }

    fn averages(&self) -> bool {
        true
    }

    fn save(&self, problem: &mut Problem<'_>, state: &mut FitState) -> Result<()> {
        state.sampler = Some(self.sampler.clone());
        state.item_sum = self.sampler.sums.is_some().then(|| problem.engine.total()).transpose()?;
        Ok(())
    }

    fn restore(&mut self, problem: &mut Problem<'_>, state: &mut FitState) -> Result<bool> {
        let shape = (problem.rows[Side::Items].len(), problem.objective.width());
        let item_sum = state.item_sum.take().filter(|sum| (sum.len(), sum.width()) == shape);
        let is_whole = |sampler: &Sampler| sampler.sums.is_some() == item_sum.is_some();
        let Some(sampler) = state.sampler.take().filter(is_whole) else { return Ok(false) };
        self.sampler = sampler;
        if let Some(item_sum) = item_sum {
            problem.engine.set_total(item_sum)?;
        }
        Ok(true)
    }
}

/// The users' vectors under `prior` and against `items`. The back end is left as it was.
fn solve_users(problem: &mut Problem<'_>, prior: &PriorWeights, items: &Factors) -> Result<Factors> {
    let rows = &problem.rows[Side::Users];
    let mut equation = problem.objective.equation(rows, rows.columns());
    prior.apply(&mut equation, rows, &(0..rows.len() as u32).map(Some).collect::<Vec<_>>());
    problem.aside(|engine| {
        let chains_equation = engine.equation(Side::Users).clone();
        engine.set_equation(Side::Users, equation)?;
        engine.set_factors(Side::Items, items.clone())?;
        engine.solve(Side::Users)?;
        engine.set_equation(Side::Users, chains_equation)?;
        engine.factors(Side::Users)
    })
}
