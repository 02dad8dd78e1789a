//! A back end's calls, with a GPU's results tested and hard rows rescued.

use super::{rescue, verify};
use crate::backend::{Backend, BackendKind, Equation, Moments};
use crate::error::{Result, bail, quoted};
use crate::{Monitor, Side, ids::Ids, linalg::Factors, sparse::Rows};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How often a GPU's work is checked and copied to the host, which bounds what its loss costs.
const CHECK_EVERY: Duration = Duration::from_secs(10);

/// When to check a GPU's work.
pub struct Checks {
    /// The half-steps that are still to be checked whatever the time.
    requested: usize,
    last: Instant,
    /// How many there have been, so that each samples other rows.
    passed: usize,
}

impl Checks {
    /// Asks for the next two half-steps to be checked, with the sums and products that lead to them.
    pub fn request_iteration(&mut self) {
        self.requested = 2;
    }

    pub fn is_requested(&self) -> bool {
        self.requested > 0
    }

    pub fn is_due(&self) -> bool {
        self.is_requested() || self.last.elapsed() > CHECK_EVERY
    }

    pub fn note_passed(&mut self) {
        self.requested = self.requested.saturating_sub(1);
        self.last = Instant::now();
        self.passed += 1;
    }
}

/// A back end, and the host's own copy of the rows and equations that it was given.
pub struct Checked<'m> {
    pub inner: Box<dyn Backend>,
    pub monitor: &'m dyn Monitor,
    pub checks: Checks,
    /// A GPU was caught in a wrong result, so what it gave since the last check may be wrong too.
    pub was_wrong: bool,
    rows: [Option<(Arc<Rows>, Arc<Ids>)>; 2],
    equations: [Option<Arc<Equation>>; 2],
}

impl<'m> Checked<'m> {
    pub fn new(inner: Box<dyn Backend>, monitor: &'m dyn Monitor) -> Self {
        let checks = Checks { requested: 0, last: Instant::now(), passed: 0 };
        Self { inner, monitor, checks, was_wrong: false, rows: [None, None], equations: [None, None] }
    }

    /// Goes on with another back end, which gets the rows and equations.
    pub fn replace(&mut self, inner: Box<dyn Backend>) -> Result<()> {
        self.inner = inner;
        for side in Side::BOTH {
            if let Some((rows, _)) = &self.rows[side] {
                self.inner.set_rows(side, rows.clone())?;
            }
            if let Some(equation) = &self.equations[side] {
                self.inner.set_equation(side, equation.clone())?;
            }
        }
        Ok(())
    }

    pub fn set_rows(&mut self, side: Side, rows: Arc<Rows>, ids: Arc<Ids>) -> Result<()> {
        self.rows[side] = Some((rows.clone(), ids));
        self.inner.set_rows(side, rows)
    }

    pub fn set_equation(&mut self, side: Side, equation: Arc<Equation>) -> Result<()> {
        self.equations[side] = Some(equation.clone());
        self.inner.set_equation(side, equation)
    }

    pub fn equation(&self, side: Side) -> &Arc<Equation> {
        self.equations[side].as_ref().expect("set before use")
    }

    /// Whether either side's equation has a prior.
    pub fn has_prior(&self) -> bool {
        self.equations.iter().flatten().any(|equation| equation.prior.is_some())
    }

    /// Only a GPU's results are tested.
    fn is_gpu(&self) -> bool {
        self.inner.kind() == BackendKind::Gpu
    }

    /// Fails, as a failure of the device, unless a result `is_right`.
    fn require(&mut self, is_right: bool, otherwise: &str) -> Result<()> {
        if is_right {
            return Ok(());
        }
        self.was_wrong = true;
        bail!(
            Device,
            "the GPU ({}) failed: {otherwise}; update its driver, choose another with `device`, or use `backend=cpu`",
            self.inner.device()
        )
    }

    pub fn factors(&mut self, side: Side) -> Result<Factors> {
        let factors = self.inner.factors(side)?.into_owned();
        self.require(!self.is_gpu() || factors.is_finite(), "it gave numbers that are not finite")?;
        Ok(factors)
    }

    fn vectors(&mut self, side: Side, rows: &[u32]) -> Result<Factors> {
        Ok(self.inner.factors(side)?.select(rows.iter().copied().map(Some)))
    }

    pub fn gram(&mut self, side: Side, check: bool) -> Result<Vec<f64>> {
        let gram = self.inner.gram(side)?;
        if check && self.is_gpu() {
            let is_right = verify::is_gram(&gram, &*self.inner.factors(side)?);
            self.require(is_right, "its sums over the vectors are not the host's")?;
        }
        Ok(gram)
    }

    pub fn moments(&mut self, side: Side, whole: bool, check: bool) -> Result<Moments> {
        let moments = self.inner.moments(side, whole)?;
        if check && self.is_gpu() {
            let is_right = verify::are_moments(&moments, &self.factors(side)?, self.equation(side));
            self.require(is_right, "its sums over the vectors are not the host's")?;
        }
        Ok(moments)
    }

    pub fn transform(&mut self, side: Side, matrix: &Factors, check: bool) -> Result<()> {
        if !check || !self.is_gpu() {
            return self.inner.transform(side, matrix);
        }
        let chosen = verify::spread(self.inner.factors(side)?.len());
        let before = self.vectors(side, &chosen)?;
        self.inner.transform(side, matrix)?;
        let after = self.vectors(side, &chosen)?;
        self.require(verify::is_product(&before, matrix, &after), "its change of basis is not the host's")
    }

    /// Solves a side under `equation`, which may stand in for its own. Gives the number of rows that needed f64.
    pub fn solve(&mut self, side: Side, equation: &Arc<Equation>, check: bool) -> Result<usize> {
        let (rows, ids) = self.rows[side].clone().expect("set before use");
        let name = |row: u32| format!("{} {}", side.noun(), quoted(ids.get(row as usize)));
        let chosen =
            if check && self.is_gpu() { verify::sample(&rows, self.checks.passed) } else { Vec::new() };
        let starts = (!chosen.is_empty()).then(|| self.vectors(side, &chosen)).transpose()?;

        let own = self.equation(side).clone();
        let stands_in = !Arc::ptr_eq(equation, &own);
        if stands_in {
            self.inner.set_equation(side, equation.clone())?;
        }
        let hard = self.inner.solve(side, self.monitor);
        if stands_in {
            self.inner.set_equation(side, own)?;
        }
        let hard = hard?;

        if let Some(starts) = starts {
            let solved = self.vectors(side, &chosen)?;
            // Until the other side is solved on the device, this is the host's own copy of it.
            let others = self.inner.factors(side.other())?;
            let sample = verify::Sample { rows: &chosen, starts: &starts, solved: &solved, given_up: &hard };
            if let Some(row) = sample.wrong_row(&rows, equation, &others) {
                self.require(false, &format!("its solution for {} is not the host's", name(row)))?;
            }
        }
        if !hard.is_empty() {
            let solved = rescue::solve(&hard, &rows, equation, &*self.inner.factors(side.other())?, name)?;
            self.inner.patch_factors(side, &hard, &solved)?;
        }
        Ok(hard.len())
    }
}
