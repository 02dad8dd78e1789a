//! The loss, with dot products in f32 and every sum of them in f64.

use super::prior::{MeanBuffers, Means};
use super::table::Table;
use crate::linalg::isa::{Isa, MAX_ROWS, dot, flat_mut};
use crate::linalg::tree_sum;
use crate::{backend::Equation, linalg::Factors, sparse::Rows};

/// The most entries, or vectors, that one task sums.
const PIECE: usize = 8192;

/// The reference back end's formula. `halves` holds the users and then the items.
pub fn loss<S: Isa>(isa: S, table: &mut Table<S>, rows: &Rows, halves: [(&Factors, &Equation); 2]) -> f64 {
    let [(users, equation), (items, _)] = halves;
    let mut loss: f64 = halves.into_iter().map(|half| penalty(isa, half)).sum();
    if equation.w != 0.0 {
        let [of_users, of_items] = [users, items].map(|factors| crate::linalg::multiply::gram(isa, factors));
        loss += f64::from(equation.w) * of_users.iter().zip(of_items).map(|(u, i)| u * i).sum::<f64>();
    }
    table.fill_aligned(items, equation.bias.is_some());
    let (table, offsets, w) = (&*table, rows.offsets(), f64::from(equation.w));
    let errors = tree_sum(0..rows.indices().len(), PIECE, &|span| {
        // Against the table's `(y, 1, bias)`, the vector `(x, bias, 1)` gives the whole score.
        let mut x = vec![isa.zero(); table.stride() / S::LANES];
        if table.biased() {
            flat_mut(&mut x)[users.width()] = 1.0;
        }
        let first = offsets.partition_point(|&offset| offset <= span.start).saturating_sub(1);
        let mut sum = 0.0;
        isa.run(
            #[inline(always)]
            || {
                for user in (first..rows.len()).take_while(|&user| offsets[user] < span.end) {
                    flat_mut(&mut x)[..users.width()].copy_from_slice(users.row(user));
                    for at in offsets[user].max(span.start)..offsets[user + 1].min(span.end) {
                        let s = f64::from(isa.sum(dot(isa, &x, table.vectors(rows.indices()[at] as usize))));
                        let (a, b) = equation.weights.of(rows.values()[at]);
                        let (a, b) = (f64::from(a), f64::from(b));
                        sum += a * s * s - 2.0 * b * s + if b == 0.0 { 0.0 } else { b * b / (a + w) };
                    }
                }
            },
        );
        vec![sum]
    });
    loss + errors[0]
}

/// `Σ (x − m)ᵀ·diag(d)·(x − m)` over one side.
fn penalty<S: Isa>(isa: S, (factors, equation): (&Factors, &Equation)) -> f64 {
    let rank = factors.width() - usize::from(equation.bias.is_some());
    let squared = |x: &[f32]| x.iter().map(|&x| f64::from(x) * f64::from(x)).sum::<f64>();
    let weighted = |row: usize, x: f64, bias: &[f32]| {
        f64::from(equation.ridge[row]) * x + f64::from(equation.bias.unwrap_or(0.0)) * squared(bias)
    };
    let Some(means) = equation.prior.as_ref().map(|prior| Means::new(isa, prior)) else {
        let of_row =
            |row: usize| weighted(row, squared(&factors.row(row)[..rank]), &factors.row(row)[rank..]);
        return tree_sum(0..factors.len(), PIECE, &|span| vec![span.map(of_row).sum()])[0];
    };
    tree_sum(0..factors.len(), PIECE / 8, &|span| {
        let (mut buffers, mut sum) = (MeanBuffers::default(), 0.0);
        isa.run(
            #[inline(always)]
            || {
                for first in span.clone().step_by(4 * MAX_ROWS) {
                    let rows = first..span.end.min(first + 4 * MAX_ROWS);
                    let gaps = means.of(rows.clone(), &mut buffers).chunks_exact_mut(means.length());
                    for (gap, row) in gaps.zip(rows) {
                        flat_mut(gap).iter_mut().zip(factors.row(row)).for_each(|(gap, x)| *gap -= x);
                        let bias = flat_mut(gap).get_mut(rank).map_or(0.0, std::mem::take);
                        sum += weighted(row, isa.sum(dot(isa, gap, gap)).into(), &[bias]);
                    }
                }
            },
        );
        vec![sum]
    })[0]
}
