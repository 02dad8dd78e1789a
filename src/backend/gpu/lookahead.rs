//! Sums over a side that are made before they are asked for.
//!
//! A half-step needs sums from the device (a prior's moments, or `YᵀY` for conjugate gradients) before it can be
//! sent, and the results of its rows afterwards. That is two waits. So a side's sums are made along with the solve
//! before, if they were wanted last time, and the host waits once for both.

use super::abi;
use super::sweep::Sweep;
use super::training::Half;
use crate::Result;
use crate::backend::{Equation, Method};
use ndarray::Array2;

/// The sums that a half-step may need.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    Gram,
    /// Those of [`Moments`](crate::backend::Moments), in order.
    Moments {
        whole: bool,
    },
}

/// What a side was last asked for, and what it has ready.
#[derive(Default)]
pub(super) struct Lookahead {
    wanted: Option<Wanted>,
    ready: Option<(Wanted, Vec<Array2<f64>>)>,
}

impl Lookahead {
    /// Forgets sums that a change to the vectors or their weights has made stale.
    pub fn discard(&mut self) {
        self.ready = None;
    }
}

impl Sweep<'_> {
    /// A side's sums, which may be ready.
    pub fn wanted_sums(&mut self, half: &mut Half, wanted: Wanted) -> Result<Vec<Array2<f64>>> {
        half.lookahead.wanted = Some(wanted);
        match half.lookahead.ready.take() {
            Some((kind, sums)) if kind == wanted => Ok(sums),
            _ => self.make(half, wanted),
        }
    }

    /// Makes the sums that are likely to be wanted once `own` is solved, which has been sent.
    pub fn look_ahead(&mut self, own: &mut Half, other: &mut Half) -> Result<()> {
        let Equation { w, method, .. } = *own.equation();
        let needs_gram = w != 0.0 && matches!(method, Method::ConjugateGradient(_));
        let half = if needs_gram { own } else { other };
        // Vectors that live on the host have yet to arrive there.
        let suits = |wanted: &Wanted| (*wanted == Wanted::Gram) == needs_gram && half.matrix().is_resident();
        if let Some(wanted) = half.lookahead.wanted.filter(suits) {
            half.lookahead = Lookahead { wanted: None, ready: Some((wanted, self.make(half, wanted)?)) };
        }
        Ok(())
    }

    fn make(&mut self, half: &Half, wanted: Wanted) -> Result<Vec<Array2<f64>>> {
        Ok(match wanted {
            Wanted::Gram => self.sums(half, [abi::GRAM])?.into(),
            Wanted::Moments { whole } => {
                self.sums(half, [abi::CROSS, if whole { abi::SCATTER } else { abi::SQUARES }])?.into()
            }
        })
    }
}
