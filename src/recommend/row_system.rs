//! One user's system `A·x = b`, made ready once for any number of right-hand sides.
//!
//! `A = w·YᵀY + Σ a·y yᵀ + diag(d)`. At a large rank it would take seconds to factorise, so it is never written out.

use super::Searcher;
use crate::backend::reference::{System, solvers};
use crate::backend::{Equation, Method};
use crate::linalg::{Factors, cholesky::Cholesky, dot};
use crate::system::limits::MAX_EXACT_RANK;
use crate::{Side, sparse::Rows};
use ndarray::{Array1, Array2, Axis};

/// Up to this width, writing the system out costs too little to avoid.
const NARROW: usize = 64;
/// Conjugate gradients stop when the residual has shrunk to this share, which is below the factors' own precision.
const TOLERANCE: f64 = 1e-8;

/// A row's ratings as vectors, and its regularisation.
pub(super) struct RowTerms {
    /// The `y` of each rating, with 1 in the place of a bias.
    pub vectors: Array2<f64>,
    pub a: Array1<f64>,
    /// Less the item's bias, if it has one.
    pub b: Array1<f64>,
    pub ridge: Array1<f64>,
    /// The prior mean `m`.
    pub mean: Option<Array1<f64>>,
}

/// An item's `y`.
pub(super) fn item_vector(items: &Factors, item: u32, rank: usize) -> impl Iterator<Item = f64> {
    let numbers = items.row(item as usize).iter().enumerate();
    numbers.map(move |(column, &number)| if column < rank { number.into() } else { 1.0 })
}

impl RowTerms {
    /// Of the only row of `row`.
    pub fn new(row: &Rows, equation: &Equation, items: &Factors) -> Self {
        let rank = items.width() - usize::from(equation.bias.is_some());
        let vectors = row.indices().iter().flat_map(|&item| item_vector(items, item, rank)).collect();
        let bias = |item: u32| items.row(item as usize).get(rank).map_or(0.0, |&bias| f64::from(bias));
        let mut ridge = Array1::from_elem(items.width(), f64::from(equation.ridge[0]));
        if let Some(d) = equation.bias {
            ridge[rank] = d.into();
        }
        Self {
            vectors: Array2::from_shape_vec((row.indices().len(), items.width()), vectors)
                .expect("whole rows"),
            a: row.values().iter().map(|&value| f64::from(equation.weights.of(value).0)).collect(),
            b: row
                .entries(0)
                .map(|(item, value)| f64::from(equation.weights.of(value).1) - bias(item))
                .collect(),
            ridge,
            mean: equation.mean(row, 0, items).map(|mean| Array1::from(mean).mapv(f64::from)),
        }
    }

    /// `Σ b·y + d∘m`.
    pub fn right_side(&self) -> Array1<f64> {
        let sum = self.combined(&self.b);
        match &self.mean {
            Some(mean) => sum + &self.ridge * mean,
            None => sum,
        }
    }

    /// The sum of the ratings' vectors, each times its weight.
    fn combined(&self, weights: &Array1<f64>) -> Array1<f64> {
        let mut sum = Array1::zeros(self.ridge.len());
        self.vectors.rows().into_iter().zip(weights).for_each(|(y, &weight)| sum.scaled_add(weight, &y));
        sum
    }
}

/// The cheapest exact way to solve a row.
#[derive(PartialEq)]
pub(super) enum Way {
    /// Factorise `A`.
    WrittenOut,
    /// With no `YᵀY` and fewer ratings than factors, factorise a matrix with a row for each rating.
    InRatings,
    /// Conjugate gradients, which only multiply by `A`.
    Iterative,
}

impl Way {
    pub fn of(equation: &Equation, ratings: usize, width: usize) -> Self {
        let has_ridge = equation.ridge[0] > 0.0 && equation.bias.is_none_or(|d| d > 0.0);
        match () {
            _ if width <= NARROW || !has_ridge || equation.method == Method::Nonnegative => Self::WrittenOut,
            _ if equation.w == 0.0 && ratings < width => Self::InRatings,
            _ if width > MAX_EXACT_RANK + 1 => Self::Iterative,
            _ => Self::WrittenOut,
        }
    }
}

/// Gives `A⁻¹·right`.
pub(super) type Inverse<'a> = Box<dyn Fn(&Array1<f64>) -> Array1<f64> + 'a>;

impl Searcher<'_> {
    /// The inverse of a row's matrix over the `free` columns, or `None` if it has none. Only a non-negative
    /// model has columns that are not free.
    pub(super) fn inverse<'a>(
        &'a self,
        row: &Rows,
        equation: &Equation,
        terms: &'a RowTerms,
        free: Vec<usize>,
    ) -> Option<Inverse<'a>> {
        let items = &self.model.factors[Side::Items];
        Some(match Way::of(equation, terms.a.len(), items.width()) {
            Way::WrittenOut => {
                let matrix = System::with_shared(self.shared_term(), row, 0, equation, items).matrix;
                let matrix = matrix.select(Axis(0), &free).select(Axis(1), &free);
                let factorised = solvers::factorise(&matrix, &terms.ridge.select(Axis(0), &free))?;
                Box::new(move |right| {
                    let mut x = Array1::zeros(right.len());
                    let solved = factorised.solve(right.select(Axis(0), &free).view());
                    free.iter().zip(solved).for_each(|(&column, number)| x[column] = number);
                    x
                })
            }
            Way::InRatings => {
                // Woodbury's identity. Every `a` of ratings is 1.
                let small = (&terms.vectors / &terms.ridge).dot(&terms.vectors.t())
                    + Array2::<f64>::eye(terms.a.len());
                let factorised = Cholesky::new(&small, |_, pivot| Some(pivot.max(1.0)));
                Box::new(move |right| {
                    let weights = factorised.solve(terms.vectors.dot(&(right / &terms.ridge)).view());
                    (right - terms.combined(&weights)) / &terms.ridge
                })
            }
            Way::Iterative => {
                let w = f64::from(equation.w);
                let times = move |x: &Array1<f64>| {
                    terms.combined(&(terms.vectors.dot(x) * &terms.a))
                        + &terms.ridge * x
                        + self.shared_times(w, x)
                };
                Box::new(move |right| conjugate_gradients(times, right))
            }
        })
    }

    /// `w·YᵀY·x`. With few items, going through them costs less than the square would.
    fn shared_times(&self, w: f64, x: &Array1<f64>) -> Array1<f64> {
        let (items, mut product) = (&self.model.factors[Side::Items], vec![0.0; x.len()]);
        if w != 0.0 && items.len() > 2 * items.width() {
            return self.shared_term().dot(x);
        }
        let (x, mut y) = (x.to_vec(), vec![0.0; x.len()]);
        let knows_counts = self.model.dataset.item_counts.iter().any(|&count| count > 0);
        let is_rated =
            |&item: &u32| w != 0.0 && (self.model.ratings_of(Side::Items, item) > 0 || !knows_counts);
        crate::linalg::vectorised(
            #[inline(always)]
            || {
                for item in (0..items.len() as u32).filter(is_rated) {
                    y.iter_mut()
                        .zip(items.row(item as usize))
                        .for_each(|(y, &number)| *y = f64::from(number));
                    crate::linalg::add_scaled(&mut product, w * dot(&y, &x), &y);
                }
            },
        );
        product.into()
    }
}

fn conjugate_gradients(times: impl Fn(&Array1<f64>) -> Array1<f64>, right: &Array1<f64>) -> Array1<f64> {
    let (mut x, mut residual, mut direction) = (Array1::zeros(right.len()), right.clone(), right.clone());
    let mut squared = right.dot(right);
    let enough = TOLERANCE * TOLERANCE * squared;
    // Without rounding, as many steps as columns would be exact.
    for _ in 0..2 * right.len() {
        if squared <= enough {
            break;
        }
        crate::monitor::stop_if_unwanted();
        let image = times(&direction);
        let length = squared / direction.dot(&image);
        x.scaled_add(length, &direction);
        residual.scaled_add(-length, &image);
        let last = std::mem::replace(&mut squared, residual.dot(&residual));
        direction = &residual + direction * (squared / last);
    }
    x
}
