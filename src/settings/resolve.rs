//! What settings come to on some data: every default, and the one function that applies them.

use super::objective::{Loss, Penalty};
use super::{Objective, Preset, Prior, Scale, Settings, Solver};
use crate::backend::{Job, Method};
use crate::linalg::stats::{self, Spread};
use crate::system::limits::MAX_EXACT_RANK;
use crate::{Result, sparse::Rows};

// The default weights of implicit data were chosen on validation parts of six public data sets.
/// `alpha` times the chance that a user has a given item.
const ALPHA_PER_CHANCE: f64 = 0.12;
/// The ridge over the noise edge, which is the largest singular value that chance alone would give.
const RIDGE_PER_EDGE: f64 = 0.95;
/// The share of that ridge which grows with a row's number of ratings.
const RIDGE_BY_COUNT: f64 = 0.1;
/// The power of an item's number of ratings by which its confidence is divided.
const ITEM_POWER: f64 = 0.25;
/// Where a few items have most of the ratings, chance gives larger singular values. The rest of the ridge grows
/// with the fourth root of that skew over this.
const USUAL_SKEW: f64 = 2.2;
/// A low rank keeps noise out by itself. Above this one the ridge takes that over, and grows with the rank's
/// fourth root, until the smaller side has only `ROWS_PER_FACTOR` rows for each factor.
const LOW_RANK: f64 = 64.0;
const ROWS_PER_FACTOR: f64 = 25.0;

/// What defaults depend on.
#[derive(Debug, Clone)]
pub struct Statistics {
    users: usize,
    /// The number of ratings of each item that has any.
    item_counts: Vec<u32>,
    spread: Spread,
    /// For implicit data: the share of all pairs that are liked, and the median size of a value.
    liked_share: f64,
    median: f64,
}

impl Statistics {
    /// Of training ratings by user, of which there is at least one. What `asked` cannot need is not measured.
    pub fn of(ratings: &Rows, item_counts: &[u32], asked: &Settings) -> Self {
        let values = ratings.values();
        let liked =
            if asked.is_implicit() { stats::sum(values, |value| f64::from(value > 0.0)) } else { 0.0 };
        let needs_median = asked.is_implicit() && asked.preset == Preset::Default;
        Self {
            users: ratings.len(),
            item_counts: item_counts.iter().copied().filter(|&count| count > 0).collect(),
            spread: Spread::of(values),
            liked_share: liked / ratings.len() as f64 / ratings.columns() as f64,
            median: if needs_median { stats::median_size(values) } else { 1.0 },
        }
    }

    /// A stand-in for data that is not grouped yet: enough to estimate work and memory.
    pub fn guessed(ratings: usize, users: usize, items: usize) -> Self {
        let per_item = u32::try_from(ratings / items.max(1)).unwrap_or(u32::MAX);
        Self {
            users: users.max(1),
            item_counts: vec![per_item.max(1); items.max(1)],
            spread: Spread::of(&[0.0]),
            liked_share: 0.0,
            median: 1.0,
        }
    }

    /// The sum of a function of each item's number of ratings.
    fn sum(&self, term: impl Fn(f64) -> f64) -> f64 {
        self.item_counts.iter().map(|&count| term(count.into())).sum()
    }

    /// The work of one iteration of `objective`.
    pub fn iteration(&self, objective: &Objective) -> Job {
        let (ratings, rows) = (self.sum(|count| count) as usize, self.users + self.item_counts.len());
        Job::iteration(ratings, rows, objective.width(), objective.method, objective.is_implicit())
    }
}

impl Objective {
    /// Checks what was `asked`, and settles all that it leaves open.
    pub fn resolve(asked: &Settings, data: &Statistics) -> Result<Self> {
        asked.check()?;
        let penalty = |per_rating, base| Penalty {
            per_rating: asked.lambda.unwrap_or(per_rating),
            base: asked.lambda_base.unwrap_or(base),
        };
        let alpha = |default| asked.alpha.unwrap_or(default);
        let prior = asked.prior.unwrap_or(Prior::Pattern);
        let loss = match (asked.preset, asked.is_implicit()) {
            (Preset::Default, false) if asked.bayes => Loss::Bayes { prior },
            (Preset::Default, false) => Loss::Ratings { penalty: penalty(0.05, 5.0), prior },
            (Preset::Default, true) => implicit_loss(asked, data),
            (Preset::Spark, false) => Loss::SparkRatings { penalty: penalty(0.1, 0.0) },
            (Preset::Spark, true) => Loss::SparkImplicit { penalty: penalty(0.1, 0.0), alpha: alpha(1.0) },
            (Preset::Implicit, _) => Loss::ImplicitLibrary { penalty: penalty(0.01, 0.0), alpha: alpha(1.0) },
            (Preset::Ials, _) => Loss::Ials { penalty: penalty(0.003, 0.0), alpha: alpha(0.1) },
        };
        let exact = Self {
            rank: asked.rank,
            seed: asked.seed,
            loss,
            method: if asked.nonnegative { Method::Nonnegative } else { Method::Cholesky },
            scale: scale(loss, data),
        };
        let iterative = Self { method: Method::ConjugateGradient(asked.cg_steps), ..exact.clone() };
        let iterates = match asked.solver {
            Solver::Cholesky => false,
            Solver::Cg => true,
            Solver::Auto if asked.prefers_exact_solves() => false,
            Solver::Auto => {
                asked.rank > MAX_EXACT_RANK
                    || data.iteration(&iterative).operations < data.iteration(&exact).operations
            }
        };
        Ok(if iterates { iterative } else { exact })
    }

    /// For questions that do not depend on the data, such as what becomes of repeated pairs.
    pub fn resolve_without_data(asked: &Settings) -> Result<Self> {
        Self::resolve(asked, &Statistics::guessed(1, 1, 1))
    }

    /// The objective of a stored model, or `None` if training could not have made it.
    pub fn stored(settings: &Settings, scale: Scale) -> Option<Self> {
        let objective = Self { scale, ..Self::resolve_without_data(settings).ok()? };
        (objective.spelled_out(settings) == *settings && objective.scale.is_sound()).then_some(objective)
    }

    /// `asked`, with what it came to in place of all that it left open.
    pub fn spelled_out(&self, asked: &Settings) -> Settings {
        let penalty = self.loss.penalty();
        Settings {
            lambda: penalty.map(|penalty| penalty.per_rating),
            lambda_base: penalty.map(|penalty| penalty.base),
            implicit: self.is_implicit(),
            alpha: self.loss.alpha(),
            solver: if self.method.exact() == self.method { Solver::Cholesky } else { Solver::Cg },
            prior: Some(self.loss.prior()),
            item_power: self.loss.item_power(),
            ..asked.clone()
        }
    }
}

/// To three significant digits, so that a report's weights can be typed in again.
pub(crate) fn rounded(weight: f64) -> f64 {
    format!("{weight:.2e}").parse().unwrap_or(weight)
}

/// Confidence is the higher, the less likely a user is to have an item by chance alone. The ridge follows
/// the noise edge, `√(ratings/users) + √(ratings/items)`.
fn implicit_loss(asked: &Settings, data: &Statistics) -> Loss {
    let (ratings, users, items) = (data.sum(|count| count), data.users as f64, data.item_counts.len() as f64);
    let chance = data.sum(|count| count * count) / ratings / users;
    let alpha = asked.alpha.unwrap_or(rounded((ALPHA_PER_CHANCE / chance).clamp(2.0, 100.0)));

    let edge = (ratings / users).sqrt() + (ratings / items).sqrt();
    let useful_rank = (asked.rank as f64).min(items.min(users) / ROWS_PER_FACTOR);
    // A ridge far past alpha times the edge would shrink the signal away too.
    let root = alpha.max(1.0).sqrt();
    let ridge = RIDGE_PER_EDGE * root * edge * (useful_rank / LOW_RANK).powf(0.25).clamp(1.0, root);
    let by_count = if asked.lambda.or(asked.lambda_base).is_some() { 0.0 } else { RIDGE_BY_COUNT };
    let skew = chance * users * items / ratings;
    let penalty = Penalty {
        per_rating: asked.lambda.unwrap_or(rounded(by_count * ridge * (users + items) / (2.0 * ratings))),
        base: asked.lambda_base.unwrap_or(rounded((1.0 - by_count) * ridge * (skew / USUAL_SKEW).powf(0.25))),
    };
    // Someone who gives both weights has chosen their model, and nothing is added to it.
    let is_chosen = asked.alpha.is_some() && asked.lambda_base.is_some();
    let item_power = asked.item_power.unwrap_or(if is_chosen { 0.0 } else { ITEM_POWER });
    Loss::Implicit { penalty, alpha, item_power }
}

fn scale(loss: Loss, data: &Statistics) -> Scale {
    let Spread { mean, stdev, min, max, .. } = data.spread;
    // With this count, the items' weights have a mean of 1 over all ratings.
    let usual_count = |power: f64| {
        (data.sum(|count| count) / data.sum(|count| count.powf(1.0 - power))).powf(power.recip())
    };
    Scale {
        mean: if loss.alpha().is_some() { data.liked_share } else { mean },
        // Constant ratings have no spread to divide by.
        unit: if loss.has_biases() && stdev > 1e-30 { stdev } else { 1.0 },
        median: if loss.item_power().is_some() { data.median } else { 1.0 },
        range: Some([min, max]),
        usual_count: loss.item_power().filter(|&power| power > 1e-3).map_or(1.0, usual_count),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn implicit() -> Settings {
        Settings { implicit: true, ..Settings::default() }
    }

    fn came_to(asked: &Settings, [ratings, users, items]: [usize; 3]) -> Settings {
        Objective::resolve(asked, &Statistics::guessed(ratings, users, items)).unwrap().spelled_out(asked)
    }

    const SMALL: [usize; 3] = [2_000, 100, 100];
    const LARGE: [usize; 3] = [1_000_000, 20_000, 10_000];

    #[test]
    fn implicit_weights_follow_the_data() {
        // A user has an item with chance 0.005, and the edge is √50 + √100.
        let large = came_to(&implicit(), LARGE);
        assert_eq!((large.alpha, large.lambda, large.lambda_base), (Some(24.0), Some(0.119), Some(58.7)));
        assert_eq!(came_to(&implicit(), SMALL).alpha, Some(2.0));
    }

    #[test]
    fn both_weights_given_leave_nothing_to_the_data() {
        let asked = Settings { alpha: Some(3.0), lambda_base: Some(25.0), ..implicit() };
        let settings = came_to(&asked, LARGE);
        assert_eq!((settings.lambda, settings.item_power), (Some(0.0), Some(0.0)));
        assert_eq!(settings, came_to(&asked, SMALL));
    }

    #[test]
    fn the_solver_follows_the_rank_unless_it_is_asked_for() {
        let at = |rank, solver| came_to(&Settings { rank, solver, ..implicit() }, LARGE).solver;
        assert_eq!(
            [64, 256, 1024].map(|rank| at(rank, Solver::Auto)),
            [Solver::Cholesky, Solver::Cg, Solver::Cg]
        );
        assert_eq!([at(8, Solver::Cg), at(256, Solver::Cholesky)], [Solver::Cg, Solver::Cholesky]);
        let too_wide = Settings { rank: 1024, nonnegative: true, ..implicit() };
        assert!(Objective::resolve_without_data(&too_wide).is_err());
    }

    #[test]
    fn what_settings_came_to_comes_to_itself_on_any_data() {
        let presets = [Preset::Default, Preset::Spark, Preset::Implicit, Preset::Ials];
        let both =
            |preset| [false, true].map(|implicit| Settings { preset, implicit, ..Settings::default() });
        let bayes = Settings { bayes: true, ..Settings::default() };
        for asked in presets.into_iter().flat_map(both).chain([bayes]) {
            let settings = came_to(&asked, LARGE);
            assert_eq!(came_to(&settings, SMALL), settings);
            assert!(Objective::stored(&settings, Scale::default()).is_some());
            assert!(Objective::stored(&asked, Scale::default()).is_none(), "a file leaves nothing open");
        }
    }
}
