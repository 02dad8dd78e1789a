//! Products of a side's vectors with small matrices, and sums over them: prior means, a change of basis,
//! `XᵀX` and a prior's moments. The vectors stay on the device.

use super::abi::{self, Params};
use super::context::Buffer;
use super::device::Task;
use super::matrix::{Matrix, ranges, send_vectors};
use super::pipelines::Bindings;
use super::plan::strands;
use super::shaders::Kernel;
use super::sweep::{Sweep, equation_params};
use super::training::Half;
use crate::backend::Prior;
use crate::{Result, linalg::Factors};
use ndarray::Array2;
use std::ops::Range;

impl Sweep<'_> {
    /// A matrix's rows, in runs that fit the windows.
    fn runs(&self, len: usize) -> Vec<Range<usize>> {
        let layout = &self.workspace.layout;
        ranges(0..len, layout.part_rows).flat_map(|part| ranges(part, layout.batch_rows)).collect()
    }

    fn send_operator(&mut self, matrix: &Factors) -> Result<()> {
        send_vectors(self.device, &self.workspace.operator, matrix, matrix.len(), |at| at)
    }

    /// Multiplies `count` vectors of `depth` numbers by the operator, into the means or with `adds` on to them.
    fn multiply(
        &mut self,
        (left, left_base): (&Buffer, u32),
        count: usize,
        depth: usize,
        adds: bool,
    ) -> Result<()> {
        let (width, workspace) = (self.width(), self.workspace);
        let task = Task {
            kernel: Kernel::Product,
            width,
            jobs: 0..count,
            cost: &|_| 2 * depth * width.next_multiple_of(64),
            params: Params { left_base, depth: depth as u32, has_means: adds.into(), ..Params::default() },
            bindings: Bindings {
                others: Some(left),
                systems: Some(&workspace.operator),
                means: Some(&workspace.means),
                ..Bindings::default()
            },
        };
        self.device.run(task, self.monitor)
    }

    /// Leaves the prior means of `rows` in the buffer of means.
    pub fn means(&mut self, prior: &Prior, features: &Matrix, rows: Range<usize>) -> Result<()> {
        self.send_operator(&prior.weights)?;
        if let Some(offsets) = &prior.offsets {
            send_vectors(self.device, &self.workspace.means, offsets, rows.len(), |at| rows.start + at)?;
        }
        let shown = features.show(self.device, rows.clone(), &self.workspace.feature_window)?;
        self.multiply(shown, rows.len(), features.width(), prior.offsets.is_some())
    }

    /// Leaves the products of `count` vectors with an equation's coupling in the buffer of means.
    pub fn couple(&mut self, coupling: &Factors, vectors: (&Buffer, u32), count: usize) -> Result<()> {
        self.send_operator(coupling)?;
        self.multiply(vectors, count, coupling.len(), false)
    }

    /// Replaces each vector `x` with `x·operator`.
    pub fn transform(&mut self, matrix: &mut Matrix, operator: &Factors) -> Result<()> {
        let (workspace, bytes) = (self.workspace, abi::vector_bytes(self.width()));
        self.send_operator(operator)?;
        matrix.will_change();
        for rows in self.runs(matrix.len()) {
            let (buffer, place) = matrix.show(self.device, rows.clone(), &workspace.window)?;
            self.multiply((buffer, place), rows.len(), operator.len(), false)?;
            match matrix.is_resident() {
                true => self.device.copy(
                    &workspace.means,
                    buffer,
                    u64::from(place) * bytes,
                    rows.len() as u64 * bytes,
                ),
                false => matrix.receive(
                    rows.start,
                    &self.device.read(&workspace.means, rows.len() * bytes as usize / 4)?,
                ),
            }
        }
        Ok(())
    }

    /// One matrix of sums over a side for each of `kinds`, which are [`abi::GRAM`] and the codes after it.
    pub fn sums<const N: usize>(&mut self, half: &Half, kinds: [u32; N]) -> Result<[Array2<f64>; N]> {
        let (workspace, matrix, width) = (self.workspace, half.matrix(), self.width());
        let stride = width.next_multiple_of(4);
        // Each kind's depth, its strands, and where they start among the operator's vectors.
        let mut end = 0;
        let shapes = kinds.map(|kind| {
            let depth = match kind {
                abi::CROSS => half.features.as_ref().map_or(1, Matrix::width),
                abi::SQUARES => 1,
                _ => width,
            };
            let (strands, start) = (strands(depth, width, matrix.len()), end);
            end += strands * depth.next_multiple_of(4);
            (depth, strands, start)
        });
        self.device.clear(&workspace.operator, 4 * (end * stride) as u64);
        for rows in self.runs(matrix.len()) {
            let (vectors, base) = matrix.show(self.device, rows.clone(), &workspace.window)?;
            let mut params = Params {
                base,
                part_start: rows.start as u32,
                part_len: rows.len() as u32,
                ..Params::default()
            };
            let mut bindings = Bindings {
                vectors: Some(vectors),
                systems: Some(&workspace.operator),
                ..Bindings::default()
            };
            if let Some(features) = half.features.as_ref().filter(|_| kinds.contains(&abi::CROSS)) {
                let (features, left_base) =
                    features.show(self.device, rows.clone(), &workspace.feature_window)?;
                self.device.write(&workspace.results, 0, &half.equation().ridge[rows.clone()])?;
                (bindings.others, bindings.entries) = (Some(features), Some(&workspace.results));
                let Params { has_bias, bias_ridge, .. } = equation_params(half.equation());
                params = Params { left_base, has_bias, bias_ridge, ..params };
            }
            for (source, (depth, strands, start)) in kinds.into_iter().zip(shapes) {
                let piece = ((1 << 29) / (depth * width)).clamp(32, 1024);
                let [depth, keep, work, values] = [depth, strands, start, piece].map(|number| number as u32);
                let params = Params { source, depth, keep, work, values, ..params };
                // No two pieces of a dispatch add to one strand.
                for jobs in ranges(rows.start / piece..rows.end.div_ceil(piece), strands) {
                    let cost = &|_| 4 * piece * depth as usize * width;
                    self.device.run(
                        Task { kernel: Kernel::Moments, width, jobs, cost, params, bindings },
                        self.monitor,
                    )?;
                }
            }
        }
        let words = self.device.read(&workspace.operator, end * stride)?;
        Ok(shapes.map(|(depth, strands, start)| {
            let number = |strand: usize, i: usize, j: usize| {
                words[(start + strand * depth.next_multiple_of(4) + i) * stride + j]
            };
            Array2::from_shape_fn((depth, width), |(i, j)| {
                (0..strands).map(|strand| f64::from(f32::from_bits(number(strand, i, j)))).sum()
            })
        }))
    }
}
