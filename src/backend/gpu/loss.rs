//! The loss. The device sums each piece of a row in f32, and the host adds those in f64.

use super::abi;
use super::device::Device;
use super::plan::{Batch, Layout, Route, Schedule, Stage, batches};
use super::shaders::Kernel;
use super::sweep::Sweep;
use super::training::{Half, Training};
use crate::Result;

/// `training` must be prepared.
pub(super) fn loss(device: &mut Device, training: &Training) -> Result<f64> {
    let workspace = training.workspace.as_ref().expect("prepared");
    let [users, items] = &training.halves;
    assert!(users.is_solvable(items), "the rows, equations and factors are set, in shapes that agree");
    let mut sweep = Sweep { device, workspace, monitor: &() };

    let mut loss = 0.0;
    // The loss has no use for stored systems, but long rows are cut into the same pieces.
    let (route, layout) = (
        Route { direct: None, stored: vec![Kernel::Loss] },
        Layout { slots: usize::from(u16::MAX), ..workspace.layout },
    );
    for (batch, _) in &users.batches {
        let mut schedule =
            Schedule::new(batch, users.rows().offsets(), &users.equation().ridge, &route, &layout);
        schedule.keep_pieces();
        loss += batch_loss(&mut sweep, (users, items), batch, &schedule)?;
    }

    // The entries are counted, so the items add their ridge alone: they go as empty rows.
    let offsets = vec![0; items.matrix().len() + 1];
    let route = Route { direct: Some((Kernel::Loss, 0)), stored: Vec::new() };
    for batch in batches(&offsets, &workspace.layout) {
        let schedule = Schedule::new(&batch, &offsets, &items.equation().ridge, &route, &workspace.layout);
        loss += batch_loss(&mut sweep, (items, users), &batch, &schedule)?;
    }

    let w = users.equation().w;
    if w != 0.0 {
        let ([of_users], [of_items]) = (sweep.sums(users, [abi::GRAM])?, sweep.sums(items, [abi::GRAM])?);
        loss += f64::from(w) * (of_users * of_items).sum();
    }
    Ok(loss)
}

fn batch_loss(
    sweep: &mut Sweep<'_>,
    (own, other): (&Half, &Half),
    batch: &Batch,
    schedule: &Schedule,
) -> Result<f64> {
    let loaded = sweep.load((own, other.matrix()), batch, schedule)?;
    for jobs in schedule.jobs_in([Stage::Direct, Stage::Accumulate]) {
        sweep.run(Kernel::Loss, jobs, loaded)?;
    }
    Ok(sweep.device.read(&sweep.workspace.results, schedule.jobs.len())?.into_iter().map(number).sum())
}

fn number(bits: u32) -> f64 {
    f32::from_bits(bits).into()
}
