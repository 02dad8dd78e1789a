//! A back end made dependable: its hard rows are solved again in f64, a GPU's work is checked, and
//! under `auto` the CPU takes over from a GPU that fails.

use super::{Backend, BackendKind, Compute, Equation, Job, Method, Moments, Queries, Ranked, Side, Threads};
use super::{cpu::Cpu, reference, selection, verify};
use crate::error::{ErrorKind, Result, bail, quoted};
use crate::{Monitor, ids::Ids, linalg::Factors, linalg::eigen::Eigen, sparse::Rows};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How often a GPU's work is checked and copied to the host, which bounds what its loss costs.
const CHECK_EVERY: Duration = Duration::from_secs(10);

/// A change to a side's vectors.
#[derive(Clone)]
enum Step {
    Solve(Side, Arc<Equation>),
    Transform(Side, Arc<Factors>),
}

/// All that the CPU needs, beside the rows, to take over from a GPU.
#[derive(Default)]
struct Backup {
    factors: [Option<Factors>; 2],
    candidates: Option<Factors>,
    /// What has been done since `factors` were copied.
    since: Vec<Step>,
}

/// The calls of [`Backend`], with failures handled.
pub struct Engine<'m> {
    backend: Box<dyn Backend>,
    /// Why this back end is in use.
    reason: String,
    threads: Threads,
    monitor: &'m dyn Monitor,
    rows: [Option<(Arc<Rows>, Arc<Ids>)>; 2],
    equations: [Option<Arc<Equation>>; 2],
    backup: Option<Backup>,
    rescued: usize,
    /// The half-steps that are still to be checked, when the last check was, and how many there have been.
    to_check: usize,
    checked: (Instant, usize),
    /// A GPU was caught in a wrong result, so what it gave since the last check may be wrong too.
    misled: bool,
}

impl<'m> Engine<'m> {
    /// Opens the back end that `compute` asks for, for work of about this size.
    pub fn open(compute: &Compute, job: Job, monitor: &'m dyn Monitor) -> Result<Self> {
        let threads = compute.pool()?;
        let (backend, reason) = threads.install(|| selection::open(compute, job, monitor))?;
        let falls_back = compute.backend == BackendKind::Auto && backend.kind() == BackendKind::Gpu;
        Ok(Self { threads, reason, ..Self::over(backend, falls_back, monitor) })
    }

    /// Wraps an open back end. If it `falls_back`, the CPU takes over when it fails.
    pub fn over(backend: Box<dyn Backend>, falls_back: bool, monitor: &'m dyn Monitor) -> Self {
        Self {
            backend,
            reason: String::new(),
            threads: Threads::default(),
            monitor,
            rows: [None, None],
            equations: [None, None],
            backup: falls_back.then(Backup::default),
            rescued: 0,
            to_check: 0,
            checked: (Instant::now(), 0),
            misled: false,
        }
    }

    /// Tells the user where the work runs, and why.
    pub fn announce(&self) {
        self.monitor.note(&format!("back end {}: {} ({})", self.kind(), self.device(), self.reason));
    }

    /// The back end in use.
    pub fn kind(&self) -> BackendKind {
        self.backend.kind()
    }

    /// The device in use.
    pub fn device(&self) -> String {
        self.backend.device()
    }

    /// Why it is the one in use.
    pub fn reason(&self) -> &str {
        &self.reason
    }

    /// The host threads.
    pub fn threads(&self) -> Threads {
        self.threads.clone()
    }

    /// The caller's monitor.
    pub fn monitor(&self) -> &'m dyn Monitor {
        self.monitor
    }

    /// How many row solves have been repeated in f64.
    pub fn rescued(&self) -> usize {
        self.rescued
    }

    /// Has a GPU's next two half-steps checked. The first two after new factors always are.
    pub fn check_next_iteration(&mut self) {
        self.to_check = 2;
    }

    /// Whether a GPU has given wrong results since this was last asked. The vectors have been made again
    /// on the CPU, but whatever the caller learned from the wrong ones has not.
    pub fn was_misled(&mut self) -> bool {
        std::mem::take(&mut self.misled)
    }

    /// Sets a side's rows, and the ids by which errors name them.
    pub fn set_rows(&mut self, side: Side, rows: Arc<Rows>, ids: Arc<Ids>) -> Result<()> {
        self.back_up()?;
        self.rows[side] = Some((rows.clone(), ids));
        self.attempt(|engine| engine.backend.set_rows(side, rows.clone()))
    }

    /// Lets go of both sides' rows, so that their memory can be used for something else.
    pub fn release_rows(&mut self) -> Result<()> {
        for side in Side::BOTH {
            self.set_rows(side, Arc::new(Rows::new(0)), Arc::default())?;
        }
        Ok(())
    }

    /// Sets a side's system.
    pub fn set_equation(&mut self, side: Side, equation: Equation) -> Result<()> {
        let equation = Arc::new(equation);
        self.equations[side] = Some(equation.clone());
        self.attempt(|engine| engine.backend.set_equation(side, equation.clone()))
    }

    /// A side's system.
    pub fn equation(&self, side: Side) -> &Equation {
        self.equations[side].as_ref().expect("set before use")
    }

    /// Sets a side's vectors.
    pub fn set_factors(&mut self, side: Side, factors: Factors) -> Result<()> {
        self.back_up()?;
        self.check_next_iteration();
        let Some(backup) = &mut self.backup else {
            return self.threads.install(|| self.backend.set_factors(side, factors));
        };
        backup.factors[side] = Some(factors.clone());
        self.attempt(|engine| engine.backend.set_factors(side, factors.clone()))
    }

    /// A copy of a side's vectors, which are all finite.
    pub fn factors(&mut self, side: Side) -> Result<Factors> {
        self.attempt(|engine| engine.read(side))
    }

    /// Solves every row of a side, or fails naming a row that has no solution.
    ///
    /// With conjugate gradients on implicit data, both sides may come out turned to another basis.
    pub fn solve(&mut self, side: Side) -> Result<()> {
        self.monitor.check()?;
        let equation = self.equations[side].clone().expect("set before use");
        // Sparse features bring the vectors to the host anyway, and would make the list of steps large.
        let has_offsets = equation.prior.as_ref().is_some_and(|prior| prior.offsets.is_some());
        let due = self.to_check > 0 || has_offsets || self.checked.0.elapsed() > CHECK_EVERY;
        self.rescued += self.attempt(|engine| engine.half_step(side, &equation, due))?;
        self.backup.iter_mut().for_each(|backup| backup.since.push(Step::Solve(side, equation.clone())));
        if due {
            (self.to_check, self.checked) =
                (self.to_check.saturating_sub(1), (Instant::now(), self.checked.1 + 1));
            self.back_up()?;
        }
        Ok(())
    }

    /// See [`Backend::transform`].
    pub fn transform(&mut self, side: Side, matrix: Factors) -> Result<()> {
        let due = self.to_check > 0;
        self.attempt(|engine| engine.multiply(side, &matrix, due))?;
        let step = Step::Transform(side, Arc::new(matrix));
        self.backup.iter_mut().for_each(|backup| backup.since.push(step.clone()));
        Ok(())
    }

    /// See [`Backend::moments`].
    pub fn moments(&mut self, side: Side, whole: bool) -> Result<Moments> {
        let due = self.to_check > 0;
        self.attempt(|engine| {
            let moments = engine.backend.moments(side, whole)?;
            if due && engine.kind() == BackendKind::Gpu {
                let own = Moments::of(&engine.read(side)?, engine.equation(side), false);
                let (gap, size) = (
                    (&moments.cross - &own.cross).pow2().sum(),
                    own.cross.pow2().sum() + own.scatter.diag().sum(),
                );
                if gap.partial_cmp(&(1e-4 * size + 1e-12)).is_none_or(|order| order.is_gt()) {
                    return engine.caught("its sums over the vectors are not the host's");
                }
            }
            Ok(moments)
        })
    }

    /// See [`Backend::loss`].
    pub fn loss(&mut self) -> Result<f64> {
        self.attempt(|engine| engine.backend.loss())
    }

    /// See [`Backend::set_candidates`].
    pub fn set_candidates(&mut self, candidates: Factors) -> Result<()> {
        let Some(backup) = &mut self.backup else {
            return self.threads.install(|| self.backend.set_candidates(candidates));
        };
        backup.candidates = Some(candidates.clone());
        self.attempt(|engine| engine.backend.set_candidates(candidates.clone()))
    }

    /// See [`Backend::rank`].
    pub fn rank(&mut self, queries: Queries<'_>) -> Result<Ranked> {
        self.monitor.check()?;
        self.attempt(|engine| engine.backend.rank(queries))
    }

    fn read(&mut self, side: Side) -> Result<Factors> {
        let factors = self.backend.factors(side)?.into_owned();
        match self.kind() == BackendKind::Gpu && !factors.is_finite() {
            true => self.caught("it gave numbers that are not finite"),
            false => Ok(factors),
        }
    }

    fn caught<T>(&mut self, cause: &str) -> Result<T> {
        self.misled = true;
        bail!(
            Device,
            "the GPU ({}) failed: {cause}; update its driver, choose another with `device`, or use `backend=cpu`",
            self.device()
        )
    }

    fn multiply(&mut self, side: Side, matrix: &Factors, check: bool) -> Result<()> {
        if !check || self.kind() != BackendKind::Gpu {
            return self.backend.transform(side, matrix);
        }
        let few = |all: &Factors| {
            all.select((0..all.len() as u32).step_by(all.len().div_ceil(16).max(1)).map(Some))
        };
        let before = few(&*self.backend.factors(side)?);
        self.backend.transform(side, matrix)?;
        match verify::is_product(&before, matrix, &few(&*self.backend.factors(side)?)) {
            true => Ok(()),
            false => self.caught("its change of basis is not the host's"),
        }
    }

    /// Solves a side, and gives the number of rows that needed f64.
    fn half_step(&mut self, side: Side, equation: &Arc<Equation>, check: bool) -> Result<usize> {
        if equation.w == 0.0 || !matches!(equation.method, Method::ConjugateGradient(_)) {
            return self.solve_as_set(side, equation, check);
        }
        let gram = equation.gram.clone().map_or_else(|| self.backend.gram(side.other()), Ok)?;
        // A part of `Y` cannot show what the whole one's sums should be.
        let is_whole = equation.gram.is_none();
        let on_gpu = self.kind() == BackendKind::Gpu;
        if check && is_whole && on_gpu && !verify::is_gram(&gram, &*self.backend.factors(side.other())?) {
            return self.caught("its sums over the vectors are not the host's");
        }
        if let Some(coupled) = equation.coupled(&gram) {
            return self.solve_instead(side, coupled, equation, check && is_whole);
        }
        let eigen = Eigen::of(&gram, gram.len().isqrt());
        Side::BOTH.into_iter().try_for_each(|side| self.multiply(side, &eigen.vectors, check))?;
        let rescued = self.solve_instead(side, equation.turned(&eigen), equation, check && is_whole)?;
        // No score depends on the basis, but priors and the other parts of `Y` are stated in the old one.
        if !is_whole || self.equations.iter().flatten().any(|equation| equation.prior.is_some()) {
            let back = eigen.vectors.transposed();
            Side::BOTH.into_iter().try_for_each(|side| self.multiply(side, &back, false))?;
        }
        Ok(rescued)
    }

    /// Solves `stand_in`, and gives the back end its `usual` equation again.
    fn solve_instead(
        &mut self,
        side: Side,
        stand_in: Equation,
        usual: &Arc<Equation>,
        check: bool,
    ) -> Result<usize> {
        let stand_in = Arc::new(stand_in);
        self.backend.set_equation(side, stand_in.clone())?;
        let rescued = self.solve_as_set(side, &stand_in, check)?;
        self.backend.set_equation(side, usual.clone())?;
        Ok(rescued)
    }

    fn solve_as_set(&mut self, side: Side, equation: &Equation, check: bool) -> Result<usize> {
        let (rows, ids) = self.rows[side].clone().expect("set before use");
        let chosen = if check && self.kind() == BackendKind::Gpu {
            verify::sample(&rows, self.checked.1)
        } else {
            Vec::new()
        };
        let sampled = |engine: &mut Self| {
            Result::<_>::Ok(engine.backend.factors(side)?.select(chosen.iter().copied().map(Some)))
        };
        let starts = (!chosen.is_empty()).then(|| sampled(self)).transpose()?;
        let hard = self.backend.solve(side, self.monitor)?;
        if let Some(starts) = starts {
            // Rows that the device gave up on are no evidence.
            let kept: Vec<u32> = (0..)
                .zip(&chosen)
                .filter(|(_, row)| hard.binary_search(row).is_err())
                .map(|(at, _)| at)
                .collect();
            let [starts, solved] =
                [starts, sampled(self)?].map(|all| all.select(kept.iter().copied().map(Some)));
            let chosen: Vec<u32> = kept.iter().map(|&at| chosen[at as usize]).collect();
            // Until the other side is solved on the device, this is the host's own copy of it.
            let others = self.backend.factors(side.other())?;
            if let Some(row) = verify::wrong_row(&chosen, (&rows, equation, &others), &starts, &solved)? {
                return self.caught(&format!(
                    "its solution for {} {} is not the host's",
                    side.noun(),
                    quoted(ids.get(row as usize))
                ));
            }
        }
        if hard.is_empty() {
            return Ok(0);
        }
        // A failed row's vector is no place for conjugate gradients to start: solve it exactly.
        let solved = reference::solve_exactly(&hard, &rows, equation, &*self.backend.factors(side.other())?);
        let mut values = Vec::new();
        for (&row, vector) in hard.iter().zip(&solved) {
            let name = || format!("{} {}", side.noun(), quoted(ids.get(row as usize)));
            match vector {
                Some(vector) => values.extend_from_slice(vector),
                None if equation.ridge[row as usize] == 0.0 => bail!(
                    Numerical,
                    "{} has no unique solution: its {} rating(s) do not determine all its factors, and nothing \
                     regularises them; raise `lambda` above 0",
                    name(),
                    rows.row(row as usize).0.len()
                ),
                None => bail!(
                    Numerical,
                    "the factors of {} do not fit in 32-bit floats; rescale the values, lower `alpha` or raise `lambda`",
                    name()
                ),
            }
        }
        self.backend.patch_factors(side, &hard, &Factors::new(values.len() / hard.len(), values))?;
        Ok(hard.len())
    }

    /// Brings the backup's factors up to date, if there is a backup.
    fn back_up(&mut self) -> Result<()> {
        if self.backup.as_ref().is_none_or(|backup| backup.since.is_empty()) {
            return Ok(());
        }
        let factors =
            self.attempt(|engine| Ok([Some(engine.read(Side::Users)?), Some(engine.read(Side::Items)?)]))?;
        if let Some(backup) = &mut self.backup {
            (backup.factors, backup.since) = (factors, Vec::new());
        }
        Ok(())
    }

    /// Runs `call`; if the GPU fails and there is a backup, moves to the CPU and runs it again.
    fn attempt<T: Send>(&mut self, call: impl Fn(&mut Self) -> Result<T> + Sync) -> Result<T> {
        self.threads().install(|| match call(self) {
            Err(error) if matches!(error.kind(), ErrorKind::Device | ErrorKind::Limit) => {
                let Some(backup) = self.backup.take() else { return Err(error) };
                self.monitor.note(&format!("going on with the CPU from the last good factors: {error}"));
                self.move_to_cpu(backup)?;
                call(self)
            }
            result => result,
        })
    }

    fn move_to_cpu(&mut self, backup: Backup) -> Result<()> {
        (self.backend, self.reason) = (Box::new(Cpu::new()?), "the GPU failed".into());
        for (side, factors) in Side::BOTH.into_iter().zip(backup.factors) {
            if let Some((rows, _)) = &self.rows[side] {
                self.backend.set_rows(side, rows.clone())?;
            }
            if let Some(factors) = factors {
                self.backend.set_factors(side, factors)?;
            }
        }
        if let Some(candidates) = backup.candidates {
            self.backend.set_candidates(candidates)?;
        }
        for step in backup.since {
            match step {
                Step::Solve(side, equation) => {
                    self.backend.set_equation(side, equation.clone())?;
                    self.half_step(side, &equation, false)?;
                }
                Step::Transform(side, matrix) => self.backend.transform(side, &matrix)?,
            }
        }
        for (side, equation) in Side::BOTH.into_iter().zip(self.equations.clone()) {
            equation.map_or(Ok(()), |equation| self.backend.set_equation(side, equation))?;
        }
        Ok(())
    }
}
