//! Products of a side's vectors with small matrices, and sums over them: prior means, a change of basis,
//! `XᵀX` and a prior's moments. The vectors stay on the device.

use super::abi::{self, Params};
use super::context::Buffer;
use super::device::Task;
use super::matrix::{Matrix, ranges, send_vectors};
use super::pipelines::Bindings;
use super::plan::{Sum, Wave};
use super::shaders::{BLOCK, Kernel};
use super::sweep::Sweep;
use super::training::Half;
use crate::backend::Prior;
use crate::{Result, linalg::Factors};
use ndarray::Array2;
use std::ops::Range;

/// Where a sum is made in a buffer, in bytes.
#[derive(Clone, Copy)]
struct Placed {
    sum: Sum,
    total_at: u64,
    pieces_at: u64,
    slots: usize,
}

impl Placed {
    /// Its total, from the words of that buffer.
    fn total(&self, words: &[u32]) -> Array2<f64> {
        let line = abi::line_bytes(self.sum.width) as usize / 4;
        Array2::from_shape_fn((self.sum.depth, self.sum.width), |(i, j)| {
            let at = if self.sum.kind == abi::GRAM { i.min(j) * line + i.max(j) } else { i * line + j };
            f32::from_bits(words[self.total_at as usize / 4 + at]).into()
        })
    }
}

impl Sweep<'_> {
    /// A matrix's rows, in runs that fit the windows.
    pub fn runs(&self, len: usize) -> Vec<Range<usize>> {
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
            cost: &|_| depth * width.next_multiple_of(BLOCK),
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

    /// Leaves `w·YᵀY` in the shared slot, of which solvers read one triangle. The other slots hold its pieces.
    pub fn gram(&mut self, matrix: &Matrix, w: f32) -> Result<()> {
        let (workspace, width) = (self.workspace, self.width());
        let sum = Sum { kind: abi::GRAM, depth: width, width, len: matrix.len() };
        let placed =
            Placed { sum, total_at: 0, pieces_at: abi::slot_bytes(width), slots: workspace.layout.slots - 1 };
        self.device.clear(&workspace.systems, placed.pieces_at);
        for rows in self.runs(matrix.len()) {
            let (vectors, base) = matrix.show(self.device, rows.clone(), &workspace.window)?;
            let bindings =
                Bindings { vectors: Some(vectors), systems: Some(&workspace.systems), ..Bindings::default() };
            self.add_rows(placed, rows, Params { base, w, ..Params::default() }, bindings)?;
        }
        Ok(())
    }

    /// One matrix of sums over a side for each of `kinds`, which are [`abi::GRAM`] and the codes after it.
    pub fn sums<const N: usize>(&mut self, half: &Half, kinds: [u32; N]) -> Result<[Array2<f64>; N]> {
        let ridges = kinds.contains(&abi::CROSS).then(|| (&half.equation().ridge[..], half.equation().bias));
        self.weighted_sums(half, kinds, ridges)
    }

    /// The same with these `ridges`: each row's, and any bias's.
    pub fn weighted_sums<const N: usize>(
        &mut self,
        half: &Half,
        kinds: [u32; N],
        ridges: Option<(&[f32], Option<f32>)>,
    ) -> Result<[Array2<f64>; N]> {
        let (workspace, matrix, width) = (self.workspace, half.matrix(), self.width());
        let sums = kinds.map(|kind| {
            let depth = match kind {
                abi::CROSS => half.features.as_ref().expect("a prior to learn").width(),
                abi::SQUARES => 1,
                _ => width,
            };
            Sum { kind, depth, width, len: matrix.len() }
        });
        // The totals come first, so that they are cleared and read as one.
        let totals: u64 = sums.iter().map(Sum::total_bytes).sum();
        let slots = workspace.layout.sum_slots;
        let (mut total_at, mut pieces_at) = (0, totals);
        let placed = sums.map(|sum| {
            let placed = Placed { sum, total_at, pieces_at, slots };
            total_at += sum.total_bytes();
            pieces_at += slots as u64 * sum.piece_bytes();
            placed
        });
        assert!(pieces_at <= workspace.layout.operator_bytes(), "the plan has room for these sums");
        self.device.clear(&workspace.operator, totals);

        for rows in self.runs(matrix.len()) {
            let (vectors, base) = matrix.show(self.device, rows.clone(), &workspace.window)?;
            let mut params = Params { base, w: 1.0, ..Params::default() };
            let mut bindings = Bindings {
                vectors: Some(vectors),
                systems: Some(&workspace.operator),
                ..Bindings::default()
            };
            if let Some(features) = half.features.as_ref().filter(|_| kinds.contains(&abi::CROSS)) {
                let (features, left_base) =
                    features.show(self.device, rows.clone(), &workspace.feature_window)?;
                bindings.others = Some(features);
                params.left_base = left_base;
            }
            if let Some((ridges, bias)) = ridges {
                self.device.write(&workspace.results, 0, &ridges[rows.clone()])?;
                bindings.entries = Some(&workspace.results);
                params =
                    Params { has_bias: bias.is_some().into(), bias_ridge: bias.unwrap_or(0.0), ..params };
            }
            for placed in placed {
                self.add_rows(placed, rows.clone(), params, bindings)?;
            }
        }
        let words = self.device.read(&workspace.operator, totals as usize / 4)?;
        Ok(placed.map(|placed| placed.total(&words)))
    }

    /// Adds a run of bound `rows` to a sum. Runs must come in order.
    fn add_rows(
        &mut self,
        placed: Placed,
        rows: Range<usize>,
        params: Params,
        bindings: Bindings<'_>,
    ) -> Result<()> {
        let Placed { sum, total_at, pieces_at, slots } = placed;
        let params = Params {
            summand: sum.kind,
            depth: sum.depth as u32,
            part_start: rows.start as u32,
            part_len: rows.len() as u32,
            piece_rows: sum.piece_rows() as u32,
            piece_slots: slots as u32,
            pieces_at: (pieces_at / 16) as u32,
            total_at: (total_at / 16) as u32,
            ..params
        };
        let width = sum.width;
        for Wave { pieces, complete } in sum.waves(rows, slots) {
            let cost = &|_| sum.piece_rows() * sum.blocks() * BLOCK * BLOCK;
            self.device.run(
                Task { kernel: Kernel::Moments, width, jobs: pieces, cost, params, bindings },
                self.monitor,
            )?;
            if !complete.is_empty() {
                let task = Task {
                    kernel: Kernel::Fold,
                    width,
                    jobs: 0..sum.piece_bytes() as usize / 16,
                    cost: &|_| 64 * complete.len(),
                    params: Params {
                        part_start: complete.start as u32,
                        part_len: complete.len() as u32,
                        ..params
                    },
                    bindings,
                };
                self.device.run(task, self.monitor)?;
            }
        }
        Ok(())
    }
}
