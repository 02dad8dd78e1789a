//! What the host reads of a matrix to check the device: some of its vectors, or four numbers for each.
//!
//! While the host's own copy is current, that is what it reads, so a bad upload shows as a wrong result.

use super::abi::{Params, vector_bytes};
use super::device::{Device, Task};
use super::matrix::{Matrix, ranges, send_vectors, unpad};
use super::pipelines::Bindings;
use super::shaders::Kernel;
use crate::backend::PROBES;
use crate::{Result, linalg::Factors};

/// The most bytes that are read back at a time.
const MOST_BYTES: u64 = 8 << 20;

/// How many things of this size to read back at a time.
fn at_a_time(device: &Device, bytes: u64) -> usize {
    (MOST_BYTES.min(device.context.limits.binding) / bytes).max(1) as usize
}

impl Matrix {
    /// The vectors of `rows`.
    pub fn select(&self, device: &mut Device, rows: &[u32]) -> Result<Factors> {
        if let Some(host) = self.current() {
            return Ok(host.select(rows.iter().copied().map(Some)));
        }
        let (width, bytes) = (self.width(), vector_bytes(self.width()));
        let mut chosen = Factors::zeros(rows.len(), width);
        for some in ranges(0..rows.len(), at_a_time(device, bytes)) {
            let places = device.context.staging(4 * some.len() as u64);
            let table = device.context.staging(bytes * some.len() as u64);
            device.write(&places, 0, &rows[some.clone()])?;
            for (part, held) in self.parts() {
                let task = Task {
                    kernel: Kernel::Gather,
                    width,
                    jobs: 0..some.len(),
                    cost: &|_| 16 * width,
                    params: Params {
                        part_start: held.start as u32,
                        part_len: held.len() as u32,
                        ..Params::default()
                    },
                    bindings: Bindings {
                        entries: Some(&places),
                        others: Some(part),
                        vectors: Some(&table),
                        ..Bindings::default()
                    },
                };
                device.run(task, &())?;
            }
            let reading = device.request(&[(&table, 0..bytes * some.len() as u64)])?;
            device.collect(reading, |words| unpad(&mut chosen, some.start, words))?;
        }
        Ok(chosen)
    }

    /// Each vector times `probes`, which has [`PROBES`] columns.
    pub fn project(&self, device: &mut Device, probes: &Factors) -> Result<Factors> {
        if let Some(host) = self.current() {
            return Ok(host.times(probes));
        }
        let (width, bytes) = (self.width(), vector_bytes(PROBES));
        // Its rows past `width` are zero, as in every new buffer.
        let operator = device.context.staging(bytes * width.next_multiple_of(4) as u64);
        send_vectors(device, &operator, probes, width, |at| at)?;
        let mut projected = Factors::zeros(self.len(), PROBES);
        for (part, held) in self.parts() {
            for some in ranges(0..held.len(), at_a_time(device, bytes)) {
                let results = device.context.staging(bytes * some.len() as u64);
                let task = Task {
                    kernel: Kernel::Project,
                    width,
                    jobs: 0..some.len(),
                    cost: &|_| 64 * width,
                    params: Params { base: some.start as u32, ..Params::default() },
                    bindings: Bindings {
                        others: Some(&operator),
                        vectors: Some(part),
                        results: Some(&results),
                        ..Bindings::default()
                    },
                };
                device.run(task, &())?;
                let reading = device.request(&[(&results, 0..bytes * some.len() as u64)])?;
                device.collect(reading, |words| unpad(&mut projected, held.start + some.start, words))?;
            }
        }
        Ok(projected)
    }
}
