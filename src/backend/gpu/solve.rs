//! Solves one side from the other.

use super::abi::{self, SOLVED};
use super::device::{Device, Reading};
use super::matrix::send_vectors;
use super::plan::Stage;
use super::shaders::Kernel;
use super::sweep::Sweep;
use super::training::{Half, Training};
use crate::backend::{Method, Side};
use crate::{Monitor, Result, linalg::Factors};

/// Returns the rows that f32 could not solve, in order. `training` must be prepared.
pub(super) fn solve(
    device: &mut Device,
    training: &mut Training,
    side: Side,
    monitor: &dyn Monitor,
) -> Result<Vec<u32>> {
    let workspace = training.workspace.as_ref().expect("prepared");
    let [users, items] = &mut training.halves;
    let (own, other) = if side == Side::Users { (users, items) } else { (items, users) };
    assert!(own.is_solvable(other), "the rows, equation and factors are set, in shapes that agree");
    let route = own.route(&device.context.limits);
    let mut sweep = Sweep { device, workspace, monitor };

    let equation = own.equation();
    match &equation.gram {
        given if matches!(equation.method, Method::ConjugateGradient(_)) => {
            // With the diagonal given, or no use for it, only the width of the other side matters.
            let stand_in = Factors::zeros(0, other.matrix().width());
            let others = if given.is_some() || equation.w == 0.0 {
                &stand_in
            } else {
                other.matrix_mut().fetch(sweep.device)?
            };
            let diagonal = Factors::new(
                others.width(),
                equation.shared_diagonal(others).iter().map(|&entry| entry as f32).collect(),
            );
            send_vectors(sweep.device, &workspace.systems, &diagonal, 1, |at| at)?;
        }
        _ if equation.w == 0.0 => {}
        Some(given) => sweep.given_gram(&given.to_matrix(), equation.w)?,
        None => sweep.gram(other.matrix(), equation.w)?,
    }

    own.matrix_to_change().will_change();
    let is_sum = own.equation().method == Method::Sum;
    let (mut failed, mut pending) = (Vec::new(), None);
    for index in 0..own.batches.len() {
        let (batch, schedule) = &own.batches[index];
        let mut loaded = sweep.load((own, other.matrix()), batch, schedule)?;
        for (stage, jobs) in &schedule.steps {
            loaded.params.keep = (is_sum && *stage == Stage::Accumulate).into();
            let kernels: &[Kernel] = match stage {
                Stage::Accumulate if is_sum => &[Kernel::Sparse],
                Stage::Direct => &[route.direct.expect("only such a route has direct jobs").0],
                Stage::Accumulate => &[Kernel::Accumulate],
                Stage::Reduce => &[Kernel::Reduce],
                Stage::Stored => &route.stored,
            };
            kernels.iter().try_for_each(|&kernel| sweep.run(kernel, jobs.clone(), loaded))?;
        }
        failed.extend(&schedule.left_out);
        let mut sources = vec![(&workspace.results, 0..4 * schedule.jobs.len() as u64)];
        if !own.matrix().is_resident() {
            let bytes = batch.rows.len() as u64 * abi::vector_bytes(own.matrix().width());
            sources.push((&workspace.window, 0..bytes));
        }
        // Reading one batch late keeps the device busy.
        if let Some(earlier) = pending.replace((index, sweep.device.request(&sources)?)) {
            finish(sweep.device, own, earlier, &mut failed)?;
        }
    }
    sweep.look_ahead(own, other)?;
    if let Some(last) = pending {
        finish(sweep.device, own, last, &mut failed)?;
    }
    failed.sort_unstable();
    Ok(failed)
}

/// Takes in a batch's results, and its vectors if they live on the host.
fn finish(
    device: &mut Device,
    own: &mut Half,
    (index, reading): (usize, Reading),
    failed: &mut Vec<u32>,
) -> Result<()> {
    let (batch, schedule) = &own.batches[index];
    let matrix = own.matrix.as_mut().expect("prepared");
    let complete = device.collect(reading, |words| {
        let (results, vectors) = words.split_at(schedule.jobs.len());
        matrix.receive(batch.rows.start, vectors);
        let solves = || schedule.jobs_in([Stage::Direct, Stage::Stored]).flatten();
        let unsolved = solves().filter(|&job| results[job] != SOLVED);
        failed.extend(unsolved.map(|job| batch.rows.start as u32 + schedule.jobs[job].row));
        solves().all(|job| results[job] != 0)
    })?;
    if complete { Ok(()) } else { Err(device.context.fail("it left a row unfinished")) }
}
