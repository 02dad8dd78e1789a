//! A table of ratings in memory.

use crate::ids::{Ids, Texts};
use crate::{Error, sparse::Entries, system::provenance::Provenance};

/// When each rating was made.
#[derive(Debug, Clone, Default)]
pub enum Times {
    /// The input has no times.
    #[default]
    Absent,
    /// The input has times that could not be read. This matters only to a caller that needs them.
    Unreadable(Error),
    /// Milliseconds since 1970, one per rating.
    Known(Vec<i64>),
}

/// Consecutive lines of one file.
#[derive(Debug, Clone)]
pub struct Lines {
    /// "ratings.csv, line".
    pub prefix: String,
    /// The number of the first.
    pub first: u64,
}

/// Ratings of items by users, as read: never empty, and with any duplicate pairs still in it.
#[derive(Debug, Clone)]
pub struct Ratings {
    /// What messages call this data: its path, or "the data".
    pub(crate) source: String,
    pub(crate) users: Ids,
    pub(crate) items: Ids,
    pub(crate) entries: Entries,
    pub(crate) times: Times,
    /// The times only give the order of the rows.
    pub(crate) undated: bool,
    /// One title per item (empty where unknown), or none at all.
    pub(crate) titles: Texts,
    /// The titles of items that have no rating, by id.
    pub(crate) unrated_titles: Vec<(String, String)>,
    /// False for two-column input, whose values are all 1.
    pub(crate) has_values: bool,
    /// Bad rows left out at the user's request.
    pub(crate) skipped: usize,
    /// Whether the user asked for that, which also holds for rows that only a model shows to be bad.
    pub(crate) skips_bad_rows: bool,
    /// Where the rows were, if each had a line to itself. It holds until rows are left out.
    pub(crate) lines: Option<Lines>,
    /// The model file that these came from, if any.
    pub(crate) provenance: Provenance,
    /// The values are the weights of events.
    pub(crate) weighs_events: bool,
    /// If these are a model's history, its features and its labels, which a retrained model keeps.
    pub(crate) side_features: [Option<crate::data::SideFeatures>; 2],
    pub(crate) labels: std::collections::BTreeMap<String, String>,
    pub(crate) id_columns: [Option<String>; 2],
}
