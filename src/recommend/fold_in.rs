//! One user's row solved against the trained items: a vector for a new person, and the reasons
//! for a score.
//!
//! The solution is `x = A⁻¹ Σ b·y`, so the score for an item `q` is `Σ b·(y · A⁻¹q)`: one term for
//! each rating (Hu, Koren and Volinsky's explanation). The prior's pull is shared out too: each rating has
//! its own part of the pattern, and an equal part of the rest.

use super::{Reason, Searcher};
use crate::backend::reference::{self, System};
use crate::data::Duplicates;
use crate::error::{Error, ErrorKind, Result, bail, quoted};
use crate::{Side, sparse::Rows};
use ndarray::{Array1, Array2, ArrayView1, s};
use std::borrow::Cow;

/// A user's ratings and vector.
pub(super) struct Person {
    /// One row, with the values as given.
    ratings: Rows,
    /// Which of the model's users it is, if any.
    user: Option<u32>,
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

impl Searcher<'_> {
    /// Solves for a person, exactly as training's last step solved for each user. `ratings` come
    /// after those of `user`, if the person is one.
    pub(super) fn fold_in(&self, user: Option<u32>, ratings: &[(String, f32)]) -> Result<Person> {
        let mut entries = Vec::new();
        if let Some(user) = user {
            self.model.require_history("adding to a user's ratings")?;
            entries.extend(self.model.dataset.history.entries(user as usize));
        }
        for (item, value) in ratings {
            if !value.is_finite() {
                bail!(Data, "the rating of item {} is {value}; it must be a finite number", quoted(item));
            }
            entries.extend(self.model.find(Side::Items, item).map(|item| (item, *value)));
        }
        if ratings.is_empty() && user.is_none() {
            bail!(Data, "nothing is rated; rate at least one item");
        }
        if entries.is_empty() && user.is_none() {
            bail!(
                UnknownId,
                "none of the {} rating(s) is of an item that the model knows ({} is not); rate at least one",
                ratings.len(),
                quoted(&ratings[0].0)
            );
        }
        entries.sort_by_key(|entry| entry.0);
        entries.dedup_by(|later, earlier| {
            match self.model.objective.duplicates() {
                Duplicates::Latest if later.0 == earlier.0 => earlier.1 = later.1,
                Duplicates::Sum if later.0 == earlier.0 => earlier.1 += later.1,
                _ => return false,
            }
            true
        });
        let ratings = self.row_of(entries);
        let (row, equation) = self.model.system_of(Side::Users, &ratings, &[user]);
        let system =
            System::with_shared(self.shared_term(), &row, 0, &equation, &self.model.factors[Side::Items]);
        let vector = system.solve(equation.method).map(|x| x.iter().map(|&v| v as f32).collect());
        let vector = vector.filter(|x: &Vec<f32>| x.iter().all(|v| v.is_finite()));
        Ok(Person { ratings, user, vector: vector.ok_or_else(undetermined)? })
    }

    /// `w·YᵀY`, which all users' systems share.
    pub(super) fn shared_term(&self) -> &Array2<f64> {
        self.tables.shared_term.get_or_make(|| {
            let equation = self.model.objective.equation(&self.row_of([]), 0);
            let items = if equation.w == 0.0 {
                Cow::Borrowed(&self.model.factors[Side::Items])
            } else {
                self.model.rated_factors(Side::Items)
            };
            reference::shared_term(&equation, &items)
        })
    }

    /// A trained user.
    pub(super) fn person(&self, user: u32) -> Result<Person> {
        self.model.require_history("`explain`")?;
        let ratings = self.row_of(self.model.dataset.history.entries(user as usize));
        Ok(Person {
            ratings,
            user: Some(user),
            vector: self.model.factors[Side::Users].row(user as usize).to_vec(),
        })
    }

    fn row_of(&self, entries: impl IntoIterator<Item = (u32, f32)>) -> Rows {
        let mut row = Rows::new(self.model.factors[Side::Items].len());
        row.push(entries);
        row
    }
}

/// Splits scores into each rating's part.
pub(super) struct Explainer<'m> {
    searcher: Searcher<'m>,
    most: usize,
}

impl<'m> Explainer<'m> {
    /// Gives at most `most` reasons for a score.
    pub fn new(searcher: &Searcher<'m>, most: usize) -> Self {
        Self { searcher: searcher.clone(), most }
    }

    /// For each of `items`, the person's ratings in order of what they add to its score.
    pub fn reasons(&self, person: &Person, items: &[u32]) -> Result<Vec<Vec<Reason<'m>>>> {
        let model = self.searcher.model;
        let rank = model.settings().rank;
        let (row, equation) = model.system_of(Side::Users, &person.ratings, &[person.user]);
        let system =
            System::with_shared(self.searcher.shared_term(), &row, 0, &equation, &model.factors[Side::Items]);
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
        let mut terms: Vec<Array1<f64>> = row.entries(0).map(term).collect();
        if let Some((prior, mean)) =
            model.priors[Side::Users].as_ref().zip(equation.mean(&row, 0, &model.factors[Side::Items]))
        {
            let (count, mut rest) = (terms.len() as f64, Array1::from(mean).mapv(f64::from));
            let mut ridge = Array1::from_elem(rest.len(), f64::from(equation.ridge[0]));
            equation.bias.into_iter().for_each(|d| ridge[rank] = d.into());
            for (term, &item) in terms.iter_mut().zip(row.indices()) {
                let Some(direction) = prior
                    .pattern
                    .as_ref()
                    .map(|pattern| ArrayView1::from(pattern.directions.row(item as usize)))
                else {
                    break;
                };
                let own =
                    direction.dot(&prior.weights.view().slice(s![..direction.len(), ..])).mapv(f64::from)
                        / count.sqrt();
                *term += &(&ridge * &own);
                rest -= &own;
            }
            terms.iter_mut().for_each(|term| *term += &(&ridge * &rest / count));
        }
        let explain = |&item: &u32| {
            crate::monitor::stop_if_unwanted();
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
