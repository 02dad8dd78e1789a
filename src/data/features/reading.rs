//! The ways to read a column of features. A model stores each column's, so none may ever change its meaning.

use super::numbers::{self, Notation, Standard};
use super::tags;
use crate::data::number_in;
use serde::{Deserialize, Serialize};

/// The length of a text's features, where that of a list of tags is 1: most words say nothing of taste.
/// Chosen on validation films of MovieLens 1M.
const WORDS_LENGTH: f32 = 0.5;
/// A word that more than this share of the rows has does not tell them apart.
const STOP_WORD_SHARE: f64 = 0.9;

/// How one column is read.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reading {
    /// 0 or 1.
    Flag,
    /// A number. It has a share in the two nearest `knots`, if there are any, and its standard score times
    /// `slope` is one more feature.
    Quantity { notation: Notation, knots: Vec<f32>, standard: Standard, slope: f32 },
    /// A list of numbers. Each one's standard score times `slope` is a feature.
    Vector { standards: Vec<Standard>, slope: f32 },
    /// Categories, or tags that are in brackets or divided by any of these characters.
    List(String),
    /// Text, whose words are tags.
    Words,
    /// In models of format version 2: plain numbers, between these knots.
    Number(Vec<f32>),
    /// In those models: titles that end in a year, likewise.
    Year(Vec<f32>),
    /// In those models: categories, or tags separated by `|`, exactly as they are spelled.
    Tags,
}

/// What a cell holds.
#[derive(Debug, PartialEq)]
pub enum Content {
    /// Values, each with its place among the [`slots`](Reading::slots) of the column.
    Values(Vec<(usize, f32)>),
    /// Distinct tags, in order.
    Tags(Vec<String>),
}

impl Reading {
    /// What a cell that is not empty holds, or `None` if it cannot be read this way.
    pub fn read(&self, cell: &str) -> Option<Content> {
        let distinct = |mut tags: Vec<String>| {
            tags.sort_unstable();
            tags.dedup();
            Content::Tags(tags)
        };
        Some(match self {
            Self::Flag => match number_in(cell)? {
                0.0 => Content::Values(Vec::new()),
                1.0 => Content::Values(vec![(0, 1.0)]),
                _ => return None,
            },
            Self::Quantity { notation, knots, standard, slope } => {
                let number = notation.read(cell)?;
                let mut values = numbers::between(knots, number);
                values.push((knots.len(), slope * standard.score(number)));
                Content::Values(values)
            }
            Self::Vector { standards, slope } => {
                let vector = numbers::vector_in(cell).filter(|vector| vector.len() == standards.len())?;
                let scores =
                    standards.iter().zip(vector).map(|(standard, number)| slope * standard.score(number));
                Content::Values(scores.enumerate().collect())
            }
            Self::List(separators) => distinct(tags::listed(cell, separators)),
            Self::Words => distinct(tags::words(cell)),
            Self::Number(knots) => Content::Values(numbers::between(knots, number_in(cell)?)),
            Self::Year(knots) => Content::Values(numbers::between(knots, Notation::Year.read(cell)?)),
            Self::Tags => distinct(
                cell.split('|').map(str::trim).filter(|tag| !tag.is_empty()).map(String::from).collect(),
            ),
        })
    }

    /// The names of the features that the column has whatever its cells hold. Tags are not among them.
    pub fn slots(&self) -> Vec<String> {
        let count = match self {
            Self::Flag => return vec![String::new()],
            Self::Quantity { knots, .. } => knots.len() + 1,
            Self::Vector { standards, .. } => standards.len(),
            Self::Number(knots) | Self::Year(knots) => knots.len(),
            Self::List(_) | Self::Words | Self::Tags => 0,
        };
        (0..count).map(|slot| slot.to_string()).collect()
    }

    /// Whether cells hold tags, and not values.
    pub fn has_tags(&self) -> bool {
        matches!(self, Self::List(_) | Self::Words | Self::Tags)
    }

    /// The length of the vector that a cell's tags make together.
    pub fn length(&self) -> f32 {
        if *self == Self::Words { WORDS_LENGTH } else { 1.0 }
    }

    /// Whether a tag that `count` of so many `rows` have is worth a feature. What only one row has says
    /// nothing of the others.
    pub fn is_telling(&self, count: usize, rows: usize) -> bool {
        count > 1 && (*self != Self::Words || count as f64 <= STOP_WORD_SHARE * rows as f64)
    }
}
