//! The memory that a fit needs beside the ratings as they were read. It is checked before the fit starts, since
//! a failure to allocate would end the process.

use crate::Prior;
use crate::data::{Events, SideFeatures};
use crate::prior::pattern::Effort;
use crate::settings::{Loss, Objective};

/// The bytes for a fit at `rank` to so many `ratings`, by `rows` users and items with these `features`.
pub(super) fn of_fit(
    objective: &Objective,
    rank: usize,
    ratings: usize,
    rows: usize,
    features: &[Option<SideFeatures>; 2],
) -> u64 {
    let is_sampled = matches!(objective.loss, Loss::Bayes { .. });
    // Two sets of rows at 8 bytes a rating, or three, replace the entries at 12.
    let per_rating = if objective.prepares_values() { 12 } else { 8 };
    // Vectors are held by the back end, its table and the model. A sampler also has its draws and their sums.
    let vector = 4 * (rank + 1);
    let vectors = if is_sampled { 6 } else { 3 };
    // A row has a pattern's features and the other side's directions, and a third such list while they are found.
    // A sampler's last step makes every user's features anew, and joins them.
    let pattern = match objective.loss.prior() {
        Prior::Pattern if is_sampled => 17 * Effort::FINE.directions,
        Prior::Pattern => 12 * Effort::QUICK.directions,
        _ if is_sampled => 64,
        _ => 0,
    };
    let per_row = vectors * vector + pattern + 32;
    // Conjugate gradients keep five vectors for each feature, and each row has its prior's mean.
    let feature_vectors: usize =
        features.iter().flatten().map(|features| 5 * features.rows.columns() + features.rows.len()).sum();
    let feature_vectors = if is_sampled { 3 * feature_vectors } else { feature_vectors };
    // A sampler's bases, sums and roots are about twenty more squares, of f64.
    let sampler = if is_sampled { 20 * 8 * rank * rank } else { 0 };
    (per_rating * ratings + per_row * rows + vector * feature_vectors + sampler) as u64 + of_squares(rank)
}

/// The bytes of the square matrices that solving at `rank` takes: for a change of basis, and for each thread.
pub(crate) fn of_squares(rank: usize) -> u64 {
    (24 + 12 * rayon::current_num_threads().min(8) as u64) * (rank as u64).pow(2)
}

/// The bytes for learning lists from `events`, beside the events themselves.
pub(super) fn of_lists(events: Option<&Events>, items: usize) -> u64 {
    // A copy of some events and the rows of a fit to them. Both are gone before the last table is counted.
    events.map_or(0, |events| 16 * events.len() as u64 + crate::blend::timeline::bytes(events.len(), items))
}
