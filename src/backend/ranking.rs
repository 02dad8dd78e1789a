//! Ranking many queries against one set of candidates by dot product.
//!
//! The order is total: the higher score first, and of equal scores the lower index.

use crate::{linalg::Factors, sparse::Rows};

/// A batch of queries.
#[derive(Debug, Clone, Copy)]
pub struct Queries<'a> {
    /// One vector per query, as wide as the candidates.
    pub vectors: &'a Factors,
    /// For each query, the candidates to leave out of its ranking.
    pub skip: &'a Rows,
    /// How many of the best to return. It may be 0, or more than there are.
    pub k: usize,
    /// For each query, candidates whose place in its whole ranking is wanted. None is skipped,
    /// and none is repeated.
    pub targets: Option<&'a Rows>,
}

/// A candidate and its score.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hit {
    /// The candidate's index.
    pub index: u32,
    /// Its dot product with the query.
    pub score: f32,
}

/// The answer to a batch of [`Queries`].
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Ranked {
    /// Each query's best candidates, best first: `k` of them, or all that are left.
    pub top: Vec<Vec<Hit>>,
    /// For each entry of `targets`, in order, how many candidates come before it.
    pub places: Vec<u32>,
}
