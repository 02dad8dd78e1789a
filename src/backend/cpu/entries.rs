//! The entries of several rows, interleaved: step `t` holds entry `t` of each row, one to a lane.

use crate::backend::Weights;
use crate::linalg::isa::{Isa, LINE, MAX_LANES, flat, flat_mut, room};
use std::ops::Range;

/// The columns and values of each lane's entries. A lane that is not used has none.
pub type Lanes<'a> = [(&'a [u32], &'a [f32]); MAX_LANES];

/// Each step's columns and weights.
pub struct Interleaved<S: Isa> {
    isa: S,
    len: usize,
    /// The bits of the columns, which are only moved and never computed with.
    indices: Vec<S::V>,
    pub a: Vec<S::V>,
    pub b: Vec<S::V>,
}

impl<S: Isa> Interleaved<S> {
    pub fn new(isa: S) -> Self {
        Self { isa, len: 0, indices: Vec::new(), a: Vec::new(), b: Vec::new() }
    }

    /// The number of steps.
    pub fn len(&self) -> usize {
        self.len
    }

    /// One column for each lane, step after step.
    pub fn indices(&self) -> &[u32] {
        bytemuck::cast_slice(&self.indices[..self.len])
    }

    /// Reads entries `span` of each lane. Past a lane's end, the column is `absent` and both
    /// weights are zero.
    pub fn read(&mut self, lanes: &Lanes<'_>, span: Range<usize>, weights: Weights, absent: u32) {
        self.len = span.len();
        let (isa, lanes) = (self.isa, &lanes[..S::LANES]);
        let [indices, a, b] =
            [&mut self.indices, &mut self.a, &mut self.b].map(|steps| room(steps, span.len()));
        isa.run(
            #[inline(always)]
            || {
                let (mut columns, mut values) =
                    ([std::ptr::null(); MAX_LANES], [std::ptr::null(); MAX_LANES]);
                let mut shortest = span.end;
                for (at, lane) in lanes.iter().enumerate() {
                    (columns[at], values[at]) = (lane.0.as_ptr().cast::<f32>(), lane.1.as_ptr());
                    shortest = shortest.min(lane.0.len()).min(lane.1.len());
                }
                // The processor does not follow this many streams by itself.
                for at in (span.end..span.end + span.len()).step_by(LINE) {
                    for lane in 0..S::LANES {
                        isa.prefetch(columns[lane].wrapping_add(at));
                        isa.prefetch(values[lane].wrapping_add(at));
                    }
                }
                let quads = shortest.saturating_sub(span.start) / 4;
                for (target, rows) in [(&mut *indices, &columns), (&mut *b, &values)] {
                    for (quad, target) in target.as_chunks_mut().0[..quads].iter_mut().enumerate() {
                        // SAFETY: every lane has the entries before `shortest`, and any bits are an f32.
                        *target = unsafe { isa.gather(rows, span.start + 4 * quad) };
                    }
                }
                for step in 4 * quads..span.len() {
                    let columns: &mut [u32] = bytemuck::cast_slice_mut(&mut indices[step..=step]);
                    let (values, at) = (flat_mut(&mut b[step..=step]), span.start + step);
                    for lane in 0..S::LANES {
                        columns[lane] = lanes[lane].0.get(at).copied().unwrap_or(absent);
                        values[lane] = lanes[lane].1.get(at).copied().unwrap_or(0.0);
                    }
                }
                // Copies, and masks in place of branches, so that this vectorises.
                let (weights, absent) = (weights, absent);
                for ((a, b), index) in flat_mut(a).iter_mut().zip(flat_mut(b)).zip(flat(indices)) {
                    let (found, present) =
                        (weights.of(*b), u32::from(index.to_bits() != absent).wrapping_neg());
                    *a = f32::from_bits(found.0.to_bits() & present);
                    *b = f32::from_bits(found.1.to_bits() & present);
                }
            },
        );
    }
}
