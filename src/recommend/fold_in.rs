//! One user's row solved against the trained items: a vector for a new person, and the reasons
//! for a score.
//!
//! The solution is `x = A⁻¹ Σ b·y`, so the score for an item `q` is `Σ b·(y · A⁻¹q)`: one term for
//! each rating (Hu, Koren and Volinsky's explanation).

use super::Reason;
use crate::backend::Equation;
use crate::backend::reference::{self, System};
use crate::data::Duplicates;
use crate::error::{Error, ErrorKind, Result, bail, quoted};
use crate::{Model, Side, sparse::Rows};
use ndarray::{Array1, Array2};
use std::collections::HashSet;

/// A user's ratings and vector.
pub(super) struct Person {
    /// One row, with the values as given.
    ratings: Rows,
    pub vector: Vec<f32>,
}

impl Person {
    pub fn items(&self) -> &[u32] {
        self.ratings.indices()
    }
}

fn undetermined() -> Error {
    let message = "these ratings do not determine a finite vector; give more or smaller ones, or train with `lambda` above 0";
    Error::new(ErrorKind::Numerical, message)
}

impl Model {
    /// Solves for a new person, exactly as training's last step solved for each user.
    pub(super) fn fold_in(&self, ratings: &[(String, f32)]) -> Result<Person> {
        let mut entries = Vec::new();
        for (item, value) in ratings {
            if !value.is_finite() {
                bail!(Data, "the rating of item {} is {value}; it must be a finite number", quoted(item));
            }
            entries.extend(self.find(Side::Items, item).map(|item| (item, *value)));
        }
        if ratings.is_empty() {
            bail!(Data, "nothing is rated; rate at least one item");
        }
        if entries.is_empty() {
            bail!(
                UnknownId,
                "none of the {} rating(s) is of an item that the model knows; rate at least one",
                ratings.len()
            );
        }
        entries.sort_by_key(|entry| entry.0);
        entries.dedup_by(|later, earlier| {
            match self.objective.duplicates() {
                Duplicates::Latest if later.0 == earlier.0 => earlier.1 = later.1,
                Duplicates::Sum if later.0 == earlier.0 => earlier.1 += later.1,
                _ => return false,
            }
            true
        });
        let ratings = self.row_of(entries);
        let (row, equation) = self.system_of(&ratings);
        let vector = reference::solve_exactly(&[0], &row, &equation, &self.factors[Side::Items]).remove(0);
        Ok(Person { ratings, vector: vector.ok_or_else(undetermined)? })
    }

    /// What a new person should be told about their `(item id, value)` ratings.
    pub(crate) fn doubts_about(&self, ratings: &[(String, f32)]) -> Vec<String> {
        let mut doubts = Vec::new();
        if let Some([min, max]) = self.objective.scale.range.filter(|_| !self.settings().implicit) {
            let mut outside = ratings.iter().filter(|(_, value)| !(min..=max).contains(value));
            if let Some((item, value)) = outside.next() {
                doubts.push(format!(
                    "{} rating(s), such as {value} for item {}, are outside the model's scale of {min} to {max}, and may distort the list",
                    1 + outside.count(),
                    quoted(item)
                ));
            }
        }
        let items: HashSet<&String> = ratings.iter().map(|(item, _)| item).collect();
        if let repeats @ 1.. = ratings.len() - items.len() {
            let rule = match self.objective.duplicates() {
                Duplicates::Latest => "the last counts",
                Duplicates::Sum => "they are summed",
                _ => "all count",
            };
            doubts.push(format!("{repeats} rating(s) repeat an item; {rule}"));
        }
        doubts
    }

    /// A trained user.
    pub(super) fn person(&self, user: u32) -> Result<Person> {
        self.require_history("`explain`")?;
        let ratings = self.row_of(self.catalogue.history.entries(user as usize));
        Ok(Person { ratings, vector: self.factors[Side::Users].row(user as usize).to_vec() })
    }

    fn row_of(&self, entries: impl IntoIterator<Item = (u32, f32)>) -> Rows {
        let mut row = Rows::new(self.factors[Side::Items].len());
        row.push(entries);
        row
    }

    /// A row of ratings as the objective solves it, and its equation.
    fn system_of(&self, ratings: &Rows) -> (Rows, Equation) {
        let mut row = ratings.clone();
        self.objective.compress(row.values_mut());
        let equation = self.objective.equation(&row, row.columns());
        (row, equation)
    }
}

/// Splits scores into each rating's part.
pub(super) struct Explainer<'m> {
    model: &'m Model,
    most: usize,
    /// `w·YᵀY`, which all users share.
    shared: Array2<f64>,
}

impl<'m> Explainer<'m> {
    /// Gives at most `most` reasons for a score.
    pub fn new(model: &'m Model, most: usize) -> Self {
        let (_, equation) = model.system_of(&model.row_of([]));
        Self { model, most, shared: reference::shared_term(&equation, &model.factors[Side::Items]) }
    }

    /// For each of `items`, the person's ratings in order of what they add to its score.
    pub fn reasons(&self, person: &Person, items: &[u32]) -> Result<Vec<Vec<Reason<'m>>>> {
        let (model, rank) = (self.model, self.model.settings().rank);
        let (row, equation) = model.system_of(&person.ratings);
        let system = System::with_shared(&self.shared, &row, 0, &equation, &model.factors[Side::Items]);
        // A factor held at zero by its bound takes no part in any score.
        let is_free =
            |(column, &value): (usize, &f32)| !model.settings().nonnegative || column >= rank || value > 0.0;
        let free: Vec<bool> = person.vector.iter().enumerate().map(is_free).collect();
        let y = |item: u32| -> Array1<f64> {
            let vector = model.factors[Side::Items].row(item as usize).iter().enumerate();
            vector.map(|(column, &value)| if column < rank { value.into() } else { 1.0 }).collect()
        };
        let term = |(item, value): (u32, f32)| {
            y(item)
                * (f64::from(equation.weights.of(value).1)
                    - model.bias_of(model.factors[Side::Items].row(item as usize)))
        };
        let terms: Vec<Array1<f64>> = row.entries(0).map(term).collect();
        let explain = |&item: &u32| {
            let pull = system.solve_free(&y(item), &free).ok_or_else(undetermined)?;
            let reason = |((item, rating), term): ((u32, f32), &Array1<f64>)| Reason {
                item: model.id(Side::Items, item),
                title: model.title_at(item),
                rating,
                contribution: model.objective.scale.unit * pull.dot(term),
            };
            let mut reasons: Vec<Reason<'m>> = person.ratings.entries(0).zip(&terms).map(reason).collect();
            reasons.sort_by(|a, b| b.contribution.total_cmp(&a.contribution));
            Ok(reasons[..self.most.min(reasons.len())].to_vec())
        };
        items.iter().map(explain).collect()
    }
}
