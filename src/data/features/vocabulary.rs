//! Turning a table of features into sparse rows of numbers.
//!
//! A category or a tag is a feature of its own, weighted by its rarity, and each column's features have
//! length 1 together. A number is shared between the two nearest of a few quantiles, which suits any unit
//! and any skew. What only one row has says nothing of the others, and is no feature.

use crate::data::{Features, number_in};
use crate::error::{Result, bail, quoted};
use crate::ids::{Ids, Texts};
use crate::{Monitor, sparse::Rows};
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, HashSet};

/// The quantiles of a column of numbers.
const KNOTS: usize = 8;
/// Whole numbers with no more values than this are codes.
const FEW: usize = 24;

/// How one column is read.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reading {
    /// 0 or 1.
    Flag,
    /// Numbers, between these knots.
    Number(Vec<f32>),
    /// Titles that end in a year, likewise.
    Year(Vec<f32>),
    /// Categories, or tags separated by `|`.
    Tags,
}

/// Every feature, and how to find it in a table.
#[derive(Debug, Clone, PartialEq)]
pub struct Vocabulary {
    /// The columns in use, by name.
    pub columns: Vec<(String, Reading)>,
    /// Each feature, as its column's place among those, a colon, and its tag or knot.
    pub keys: Ids,
    /// Each feature's weight.
    pub weights: Vec<f32>,
}

fn year_in(title: &str) -> Option<f32> {
    title
        .strip_suffix(')')?
        .rsplit_once('(')
        .filter(|(_, year)| year.len() == 4)?
        .1
        .parse::<u16>()
        .ok()
        .map(f32::from)
}

fn knots(mut numbers: Vec<f32>) -> Vec<f32> {
    numbers.sort_by(f32::total_cmp);
    let mut knots: Vec<f32> =
        (0..KNOTS).map(|knot| numbers[(2 * knot + 1) * numbers.len() / (2 * KNOTS)]).collect();
    knots.extend(
        [numbers[0], numbers[numbers.len() - 1]]
            .into_iter()
            .filter(|_| knots[0] == knots[KNOTS - 1])
            .collect::<Vec<_>>(),
    );
    knots.sort_by(f32::total_cmp);
    knots.dedup();
    knots
}

impl Reading {
    /// How to read a column with these cells, none of them empty, or else why it cannot be used.
    fn of(cells: &[&str]) -> Result<Self, &'static str> {
        let distinct = cells.iter().collect::<HashSet<_>>().len();
        let numbers: Vec<f32> = cells.iter().map_while(|cell| number_in(cell)).collect();
        let years: Vec<f32> = cells.iter().filter_map(|cell| year_in(cell)).collect();
        let are_codes = distinct <= FEW
            && 2 * distinct <= cells.len()
            && numbers.iter().all(|number| number.fract() == 0.0);
        match () {
            _ if cells.is_empty() => Err("is empty"),
            _ if numbers.len() == cells.len()
                && numbers.iter().all(|&number| number == 0.0 || number == 1.0) =>
            {
                Ok(Self::Flag)
            }
            _ if numbers.len() == cells.len() && !are_codes => Ok(Self::Number(knots(numbers))),
            _ if cells.iter().any(|cell| cell.contains('|')) || distinct * 10 <= cells.len() * 9 => {
                Ok(Self::Tags)
            }
            _ if 2 * years.len() > cells.len() => Ok(Self::Year(knots(years))),
            _ => Err("is unique to each row"),
        }
    }

    /// A cell's features, each with its share.
    fn features(&self, place: usize, cell: &str) -> Vec<(String, f32)> {
        let between = |knots: &[f32], number: Option<f32>| {
            let Some((number, last)) = number.zip(knots.len().checked_sub(1)) else { return Vec::new() };
            let above = knots.partition_point(|&knot| knot < number).min(last);
            let below = above.saturating_sub(1);
            let gap = f64::from(knots[above]) - f64::from(knots[below]);
            let share = if gap > 0.0 {
                ((f64::from(number) - f64::from(knots[below])) / gap).clamp(0.0, 1.0) as f32
            } else {
                1.0
            };
            [(below, 1.0 - share), (above, share)]
                .into_iter()
                .filter(|knot| knot.1 > 0.0)
                .map(|(knot, share)| (format!("{place}:{knot}"), share))
                .collect()
        };
        match self {
            Self::Flag => Vec::from_iter((number_in(cell) == Some(1.0)).then(|| (format!("{place}:"), 1.0))),
            Self::Number(knots) => between(knots, number_in(cell)),
            Self::Year(knots) => between(knots, year_in(cell)),
            Self::Tags => {
                let mut tags: Vec<&str> =
                    cell.split('|').map(str::trim).filter(|tag| !tag.is_empty()).collect();
                tags.sort_unstable();
                tags.dedup();
                tags.iter().map(|tag| (format!("{place}:{tag}"), 1.0)).collect()
            }
        }
    }
}

impl Vocabulary {
    /// Decides how to read each of a table's columns, and says which it leaves out.
    pub fn of(table: &Features, monitor: &dyn Monitor) -> Result<Self> {
        let (mut columns, mut found, mut unused) = (Vec::new(), Vec::new(), Vec::new());
        for (at, name) in table.names.iter().enumerate() {
            let cells: Vec<&str> = table.column(at).filter(|cell| !cell.is_empty()).collect();
            let shared = Reading::of(&cells).and_then(|reading| {
                let mut counts = HashMap::<String, usize>::new();
                for (key, _) in cells.iter().flat_map(|cell| reading.features(columns.len(), cell)) {
                    *counts.entry(key).or_default() += 1;
                }
                counts.retain(|_, count| *count > 1 || reading != Reading::Tags);
                if counts.is_empty() {
                    Err(if reading == Reading::Flag { "is never set" } else { "is unique to each row" })
                } else {
                    Ok((reading, counts))
                }
            });
            match shared {
                Ok((reading, counts)) => {
                    let weight = |count: usize| {
                        if reading == Reading::Tags {
                            1.0 + (table.ids.len() as f32 / count as f32).ln()
                        } else {
                            1.0
                        }
                    };
                    found.extend(counts.into_iter().map(|(key, count)| (key, weight(count))));
                    columns.push((name.clone(), reading));
                }
                Err(cause) => unused.push(format!("column {} {cause}", quoted(name))),
            }
        }
        let unused = unused[..unused.len().min(8)].join(", ");
        if columns.is_empty() {
            let cause = if unused.is_empty() { "it has only ids" } else { &unused };
            bail!(
                Data,
                "{} has no usable feature: {cause}; give numbers, or categories or tags (separated by |) that rows share",
                table.source
            );
        } else if !unused.is_empty() {
            monitor.note(&format!("{}: left out, since {unused}", table.source));
        }
        let (keys, places) = Ids::sort(&found.iter().map(|feature| &feature.0).collect::<Texts>());
        let mut weights = vec![0.0; keys.len()];
        places.iter().zip(&found).for_each(|(&place, feature)| weights[place as usize] = feature.1);
        Ok(Self { columns, keys, weights })
    }

    /// Each row of a table, which must have all the columns in use. Unknown tags are passed over.
    pub fn rows(&self, table: &Features) -> Result<Rows> {
        let place = |(name, _): &(String, Reading)| match table.names.iter().position(|other| other == name) {
            Some(at) => Ok(at),
            None => bail!(
                Data,
                "{} lacks column {}, which the model's features have; give the same columns",
                table.source,
                quoted(name)
            ),
        };
        let (places, mut rows) =
            (self.columns.iter().map(place).collect::<Result<Vec<_>>>()?, Rows::new(self.keys.len()));
        for row in 0..table.ids.len() {
            let mut entries = Vec::new();
            for (place, ((_, reading), &at)) in self.columns.iter().zip(&places).enumerate() {
                let known = |(key, share): (String, f32)| {
                    self.keys.find(&key).map(|key| (key, share * self.weights[key as usize]))
                };
                let own: Vec<(u32, f32)> =
                    reading.features(place, table.cell(row, at)).into_iter().filter_map(known).collect();
                let length = if *reading == Reading::Tags {
                    own.iter().map(|entry| entry.1 * entry.1).sum::<f32>().sqrt()
                } else {
                    1.0
                };
                entries.extend(own.into_iter().map(|(key, value)| (key, value / length)));
            }
            entries.sort_by_key(|entry| entry.0);
            rows.push(entries);
        }
        Ok(rows)
    }
}
