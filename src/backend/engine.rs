//! A back end made dependable: chosen by the user's rule, with its hard rows solved again in f64,
//! and under `auto` replaced by the CPU if its GPU fails.

use super::reference::{self, Reference};
use super::{Backend, BackendKind, Compute, Equation, Queries, Ranked, Side, Threads, cpu::Cpu};
use crate::error::{ErrorKind, Result, bail, quoted};
use crate::{Monitor, factors::Factors, ids::Ids, sparse::Rows};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How often a GPU's factors are copied to the host, which bounds the work that its loss costs.
const BACKUP_EVERY: Duration = Duration::from_secs(10);

/// All that the CPU needs, beside rows and equations, to take over from a GPU.
struct Backup {
    factors: [Option<Factors>; 2],
    candidates: Option<Factors>,
    /// The sides solved since `factors` were copied.
    since: Vec<Side>,
    taken: Instant,
}

/// The calls of [`Backend`], with failures handled.
pub struct Engine<'m> {
    backend: Box<dyn Backend>,
    threads: Threads,
    monitor: &'m dyn Monitor,
    rows: [Option<(Arc<Rows>, Arc<Ids>)>; 2],
    equations: [Option<Arc<Equation>>; 2],
    backup: Option<Backup>,
    rescued: usize,
}

impl<'m> Engine<'m> {
    /// Opens the back end that `compute` asks for.
    pub fn open(compute: &Compute, monitor: &'m dyn Monitor) -> Result<Self> {
        let threads = compute.pool()?;
        let open_gpu = |hardware_only| open_gpu(compute, hardware_only, monitor);
        let backend: Box<dyn Backend> = match compute.backend {
            BackendKind::Cpu => Box::new(Cpu::new()?),
            BackendKind::Reference => Box::<Reference>::default(),
            BackendKind::Gpu => open_gpu(false)?,
            BackendKind::Auto => match open_gpu(compute.device.is_none()) {
                Ok(gpu) => gpu,
                Err(error) if compute.device.is_some() => return Err(error),
                Err(error) => {
                    if error.kind() != ErrorKind::NotFound {
                        monitor.note(&format!("going on with the CPU: {error}"));
                    }
                    Box::new(Cpu::new()?)
                }
            },
        };
        let falls_back = compute.backend == BackendKind::Auto && backend.kind() == BackendKind::Gpu;
        Ok(Self { threads, ..Self::over(backend, falls_back, monitor) })
    }

    /// Wraps an open back end. If it `falls_back`, the CPU takes over when it fails.
    pub fn over(backend: Box<dyn Backend>, falls_back: bool, monitor: &'m dyn Monitor) -> Self {
        let backup =
            || Backup { factors: [None, None], candidates: None, since: Vec::new(), taken: Instant::now() };
        Self {
            backend,
            threads: Threads::default(),
            monitor,
            rows: [None, None],
            equations: [None, None],
            backup: falls_back.then(backup),
            rescued: 0,
        }
    }

    /// Tells the user where the work runs.
    pub fn announce(&self) {
        self.monitor.note(&format!("back end {}: {}", self.kind(), self.device()));
    }

    /// The back end in use.
    pub fn kind(&self) -> BackendKind {
        self.backend.kind()
    }

    /// The device in use.
    pub fn device(&self) -> String {
        self.backend.device()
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
        self.back_up()?;
        let equation = Arc::new(equation);
        self.equations[side] = Some(equation.clone());
        self.attempt(|engine| engine.backend.set_equation(side, equation.clone()))
    }

    /// Sets a side's vectors.
    pub fn set_factors(&mut self, side: Side, factors: Factors) -> Result<()> {
        self.back_up()?;
        let Some(backup) = &mut self.backup else {
            return self.threads.install(|| self.backend.set_factors(side, factors));
        };
        backup.factors[side] = Some(factors.clone());
        self.attempt(|engine| engine.backend.set_factors(side, factors.clone()))
    }

    /// A copy of a side's vectors.
    pub fn factors(&mut self, side: Side) -> Result<Factors> {
        self.back_up()?;
        match self.backup.as_ref().and_then(|backup| backup.factors[side].clone()) {
            Some(factors) => Ok(factors),
            None => self.attempt(|engine| Ok(engine.backend.factors(side)?.into_owned())),
        }
    }

    /// Solves every row of a side, or fails naming a row that has no solution.
    pub fn solve(&mut self, side: Side) -> Result<()> {
        self.monitor.check()?;
        self.rescued += self.attempt(|engine| engine.half_step(side))?;
        if let Some(backup) = &mut self.backup {
            backup.since.push(side);
            if backup.taken.elapsed() > BACKUP_EVERY {
                self.back_up()?;
            }
        }
        Ok(())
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

    /// Solves a side, and gives the number of rows that needed f64.
    fn half_step(&mut self, side: Side) -> Result<usize> {
        let hard = self.backend.solve(side, self.monitor)?;
        if hard.is_empty() {
            return Ok(0);
        }
        let (rows, ids) = self.rows[side].as_ref().expect("set before use");
        let equation = self.equations[side].as_ref().expect("set before use");
        // A failed row's vector is no place for conjugate gradients to start: solve it exactly.
        let solved = reference::solve_exactly(&hard, rows, equation, &*self.backend.factors(side.other())?);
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
        let read =
            |engine: &mut Self, side| engine.backend.factors(side).map(|factors| Some(factors.into_owned()));
        let factors = self.attempt(|engine| Ok([read(engine, Side::Users)?, read(engine, Side::Items)?]))?;
        if let Some(backup) = &mut self.backup {
            (backup.factors, backup.since, backup.taken) = (factors, Vec::new(), Instant::now());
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
        self.backend = Box::new(Cpu::new()?);
        for (side, factors) in Side::BOTH.into_iter().zip(backup.factors) {
            if let Some((rows, _)) = &self.rows[side] {
                self.backend.set_rows(side, rows.clone())?;
            }
            if let Some(equation) = &self.equations[side] {
                self.backend.set_equation(side, equation.clone())?;
            }
            if let Some(factors) = factors {
                self.backend.set_factors(side, factors)?;
            }
        }
        if let Some(candidates) = backup.candidates {
            self.backend.set_candidates(candidates)?;
        }
        backup.since.into_iter().try_for_each(|side| self.half_step(side).map(drop))
    }
}

#[cfg(feature = "gpu")]
fn open_gpu(compute: &Compute, hardware_only: bool, monitor: &dyn Monitor) -> Result<Box<dyn Backend>> {
    use super::gpu::{Gpu, Options};
    let (device, memory) = (compute.device.clone(), compute.gpu_memory);
    let gpu = Gpu::open(&Options { device, memory, hardware_only, ..Options::default() })?;
    for failure in gpu.passed_over() {
        monitor.note(&format!("going on with another GPU: cannot open {failure}"));
    }
    Ok(Box::new(gpu))
}

#[cfg(not(feature = "gpu"))]
fn open_gpu(_: &Compute, _: bool, _: &dyn Monitor) -> Result<Box<dyn Backend>> {
    bail!(NotFound, "this build lacks the \"gpu\" feature; use `backend=cpu`")
}
