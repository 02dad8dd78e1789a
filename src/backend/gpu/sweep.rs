//! What solving and the loss share: bringing a batch's data together, and running its steps.

use super::abi::{self, Params};
use super::device::{Device, Task};
use super::matrix::Matrix;
use super::pipelines::Bindings;
use super::plan::{Batch, Schedule};
use super::shaders::Kernel;
use super::training::{Half, Workspace, send_entries};
use crate::backend::{Equation, Method};
use crate::{Monitor, Result};
use std::ops::Range;

/// One pass over a side's rows.
pub(super) struct Sweep<'a> {
    pub device: &'a mut Device,
    pub workspace: &'a Workspace,
    pub monitor: &'a dyn Monitor,
}

/// A batch that is on the device.
#[derive(Clone, Copy)]
pub(super) struct Loaded<'a> {
    schedule: &'a Schedule,
    pub params: Params,
    bindings: Bindings<'a>,
}

impl<'a> Sweep<'a> {
    /// A pass that is too short to need cancelling, over a `workspace` that has been prepared.
    pub fn over(device: &'a mut Device, workspace: &'a Option<Workspace>) -> Self {
        Self { device, workspace: workspace.as_ref().expect("prepared"), monitor: &() }
    }

    pub fn width(&self) -> usize {
        self.workspace.layout.demand.width
    }

    /// As [`load_entries`](Self::load_entries), and makes the batch's prior means, or its products with a coupling.
    pub fn load<'b>(
        &mut self,
        (own, others): (&'b Half, &'b Matrix),
        batch: &Batch,
        schedule: &'b Schedule,
    ) -> Result<Loaded<'b>>
    where
        'a: 'b,
    {
        let Loaded { mut params, mut bindings, .. } = self.load_entries((own, others), batch, schedule)?;
        if let Some((prior, features)) = own.equation().prior.as_ref().zip(own.features.as_ref()) {
            self.means(prior, features, batch.rows.clone())?;
            params.has_means = 1;
        }
        if let (Some(coupling), Some(vectors)) = (&own.equation().coupling, bindings.vectors) {
            self.couple(coupling, (vectors, params.base), batch.rows.len())?;
            params.has_coupling = 1;
        }
        bindings.means = Some(&self.workspace.means);
        Ok(Loaded { schedule, params, bindings })
    }

    /// Sends whatever of a batch is not on the device. The host packs it while the device is still
    /// busy with the batch before.
    pub fn load_entries<'b>(
        &mut self,
        (own, others): (&'b Half, &'b Matrix),
        batch: &Batch,
        schedule: &'b Schedule,
    ) -> Result<Loaded<'b>>
    where
        'a: 'b,
    {
        let workspace = self.workspace;
        let mut params = Params { values: batch.entries.len() as u32, ..equation_params(own.equation()) };
        params.work = if workspace.layout.demand.twins { workspace.layout.slots as u32 } else { 0 };
        self.device.write(&workspace.jobs, 0, &schedule.jobs)?;
        let mut bindings = Bindings {
            jobs: Some(&workspace.jobs),
            systems: Some(&workspace.systems),
            results: Some(&workspace.results),
            ..Bindings::default()
        };

        let (vectors, base) = own.matrix().show(self.device, batch.rows.clone(), &workspace.window)?;
        (bindings.vectors, params.base, params.first_row) = (Some(vectors), base, batch.rows.start as u32);
        if !batch.entries.is_empty() {
            bindings.entries = own.kept.get(&batch.entries);
            if bindings.entries.is_none() {
                send_entries(self.device, &workspace.stream, own.rows(), batch.entries.clone())?;
                bindings.entries = Some(&workspace.stream);
            }
            (bindings.others, params.source) = (Some(&workspace.table), abi::GATHERED);
            match others.parts().next() {
                Some((whole, rows)) if rows.len() == others.len() => {
                    (bindings.others, params.source) = (Some(whole), abi::INDEXED);
                }
                Some(_) => self.gather(others, batch.entries.len(), bindings)?,
                None => {
                    let columns = &own.rows().indices()[batch.entries.clone()];
                    others.send_chosen(self.device, &workspace.table, columns)?;
                }
            }
        }
        self.device.clear(&workspace.results, 4 * schedule.jobs.len() as u64);
        Ok(Loaded { schedule, params, bindings })
    }

    fn gather(&mut self, others: &Matrix, entries: usize, batch: Bindings<'_>) -> Result<()> {
        let width = self.width();
        for (part, rows) in others.parts() {
            let task = Task {
                kernel: Kernel::Gather,
                width,
                jobs: 0..entries,
                cost: &|_| 16 * width,
                params: Params {
                    part_start: rows.start as u32,
                    part_len: rows.len() as u32,
                    ..Params::default()
                },
                bindings: Bindings { others: Some(part), vectors: Some(&self.workspace.table), ..batch },
            };
            self.device.run(task, self.monitor)?;
        }
        Ok(())
    }

    /// Runs a kernel over some of a loaded batch's jobs.
    pub fn run(&mut self, kernel: Kernel, jobs: Range<usize>, loaded: Loaded<'_>) -> Result<()> {
        let Loaded { schedule, mut params, bindings } = loaded;
        match kernel {
            Kernel::Loss => params.noise_scale = 0.0,
            // Conjugate gradients add the diagonal of `w·YᵀY` themselves.
            Kernel::Accumulate if params.steps > 0 => params.w = 0.0,
            _ => {}
        }
        let side = 8 * abi::tiles(self.width());
        let (square, factorising) = (side * side, side * side * side / 2);
        let passes = params.steps as usize + 1;
        let (per_entry, per_job) = match kernel {
            Kernel::Fused => (square / 2, factorising),
            Kernel::Accumulate => (square / 2, 16 * square),
            Kernel::Reduce => (16 * square, 32 * square),
            Kernel::Cg => (16 * side * passes, 256 * side * passes),
            Kernel::CgStored => (0, 8 * square * passes),
            Kernel::Loss | Kernel::Errors | Kernel::Sparse => (16 * side, 64 * side),
            Kernel::Exchange => (0, 8 * square),
            _ => (0, factorising),
        };
        let cost = &|job: usize| per_entry * schedule.jobs[job].count as usize + per_job;
        self.device.run(Task { kernel, width: self.width(), jobs, cost, params, bindings }, self.monitor)
    }

    /// Leaves `w` times a row-major matrix from the host in the shared slot.
    pub fn given_gram(&mut self, gram: &[f64], w: f32) -> Result<()> {
        let side = 8 * abi::tiles(self.width());
        let mut slot = vec![0.0f32; side * side];
        for (to, from) in slot.chunks_mut(side).zip(gram.chunks(self.width())) {
            to.iter_mut().zip(from).for_each(|(to, from)| *to = (f64::from(w) * from) as f32);
        }
        self.device.write(&self.workspace.systems, 0, &slot)
    }
}

fn equation_params(equation: &Equation) -> Params {
    let noise = equation.prior.as_ref().and_then(|prior| prior.noise);
    Params {
        a: equation.weights.a,
        b: equation.weights.b,
        positive_only: equation.weights.positive_only.into(),
        w: equation.w,
        has_bias: equation.bias.is_some().into(),
        bias_ridge: equation.bias.unwrap_or(0.0),
        nonnegative: (equation.method == Method::Nonnegative).into(),
        steps: if let Method::ConjugateGradient(steps) = equation.method { steps } else { 0 },
        noise_key: noise.map_or(0, |noise| noise.key),
        noise_scale: noise.map_or(0.0, |noise| noise.scale),
        ..Params::default()
    }
}
