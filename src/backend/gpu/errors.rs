//! Squared errors. The device sums each piece of a row in f32, and the host adds those in f64, in order.

use super::abi::{CARRY_SLOT, Job, Params};
use super::matrix::ranges;
use super::plan::{Batch, Schedule, Stage};
use super::shaders::Kernel;
use super::sweep::Sweep;
use super::training::Half;
use crate::Result;
use crate::backend::Errors;

impl Sweep<'_> {
    /// Each user's sum of squared errors.
    pub fn errors(&mut self, [users, items]: &[Half; 2], errors: &Errors) -> Result<Vec<f64>> {
        assert!(users.is_solvable(items), "the rows, equation and factors are set, in shapes that agree");
        let mut sums = vec![0.0; users.rows().len()];
        for (batch, _) in &users.batches {
            let jobs = jobs(batch, users.rows().offsets(), errors, self.workspace.layout.piece);
            let all = 0..jobs.len();
            if all.is_empty() {
                continue;
            }
            let schedule = Schedule { steps: vec![(Stage::Direct, all.clone())], jobs, left_out: Vec::new() };
            let mut loaded = self.load_entries((users, items.matrix()), batch, &schedule)?;
            loaded.params = params(errors, loaded.params);
            self.run(Kernel::Errors, all.clone(), loaded)?;
            let results = self.device.read(&self.workspace.results, all.len())?;
            if results.contains(&0) {
                return Err(self.device.context.fail("it left a row unfinished"));
            }
            for (job, bits) in schedule.jobs.iter().zip(results) {
                sums[batch.rows.start + job.row as usize] += f64::from(f32::from_bits(bits).abs());
            }
        }
        Ok(sums)
    }
}

/// A job for each piece of a row that has an entry to measure. Its count is of those entries alone.
fn jobs(batch: &Batch, offsets: &[usize], errors: &Errors, piece: usize) -> Vec<Job> {
    let mut jobs = Vec::with_capacity(batch.rows.len());
    for row in batch.rows.clone() {
        let held = offsets[row].max(batch.entries.start)..offsets[row + 1].min(batch.entries.end);
        for mut measured in ranges(held, piece).map(|span| errors.among(span)) {
            let count = measured.len() as u32;
            jobs.extend(measured.next().map(|first| Job {
                row: (row - batch.rows.start) as u32,
                first: (first - batch.entries.start) as u32,
                count,
                slot: CARRY_SLOT,
                ..Job::default()
            }));
        }
    }
    jobs
}

/// A batch's parameters, with those that `shaders/errors.wgsl` describes.
fn params(errors: &Errors, batch: Params) -> Params {
    // The centre is taken off first, so that large values that differ little keep their digits.
    let centre = errors.centre as f32;
    Params {
        a: errors.range.map(|bound| (bound as f32).clamp(f32::MIN, f32::MAX)),
        b: [(f64::from(centre) - errors.centre) / errors.unit, errors.unit.recip()]
            .map(|number| number as f32),
        w: centre,
        has_bias: errors.biased.into(),
        positive_only: errors.binary.into(),
        steps: errors.step as u32,
        ..batch
    }
}
