//! Every feature of a side, and the sparse row of numbers that a row of a table becomes.
//!
//! A category or a tag is a feature of its own, weighted by its rarity, and a cell's tags have a fixed length
//! together.

use super::reading::Reading;
use crate::ids::{Ids, Texts};

/// Every feature, and how to find it in a table.
#[derive(Debug, Clone, PartialEq)]
pub struct Vocabulary {
    /// The columns in use, by name. One that is read in several ways is here once for each.
    pub columns: Vec<(String, Reading)>,
    /// Each feature, as its column's place among those, a colon, and its tag or slot.
    pub keys: Ids,
    /// Each tag's inverse document frequency, and 1 for any other feature.
    pub rarities: Vec<f32>,
}

/// What one row has, by the features' keys.
#[derive(Default)]
pub struct Holding {
    /// Features that are no tags, by their index, with their values.
    pub values: Vec<(u32, f32)>,
    /// The keys of its tags, whether they are features or not. Those of one column stand together.
    pub tags: Vec<String>,
}

/// The key of a tag or a slot of the column at `place`.
pub fn key(place: usize, name: &str) -> String {
    format!("{place}:{name}")
}

/// The place of a key's column, and its tag or slot.
pub fn split_key(key: &str) -> Option<(usize, &str)> {
    let (place, name) = key.split_once(':')?;
    Some((place.parse().ok()?, name))
}

impl Vocabulary {
    /// From keys in any order, each with its rarity.
    pub fn new(columns: Vec<(String, Reading)>, features: &[(String, f32)]) -> Self {
        let (keys, indices) = Ids::sort(&features.iter().map(|(key, _)| key).collect::<Texts>());
        let mut rarities = vec![0.0; keys.len()];
        for (index, (_, rarity)) in indices.into_iter().zip(features) {
            rarities[index as usize] = *rarity;
        }
        Self { columns, keys, rarities }
    }

    /// With the columns' slots, and no tag yet.
    pub fn without_tags(columns: Vec<(String, Reading)>) -> Self {
        let slots = columns.iter().enumerate().flat_map(|(place, (_, reading))| {
            reading.slots().into_iter().map(move |slot| (key(place, &slot), 1.0))
        });
        let slots: Vec<_> = slots.collect();
        Self::new(columns, &slots)
    }

    /// The reading of a key's column, if the key is that of a tag.
    pub fn tag_reading(&self, key: &str) -> Option<&Reading> {
        let (_, reading) = self.columns.get(split_key(key)?.0)?;
        reading.has_tags().then_some(reading)
    }

    /// A row's entries in order, and the keys of its tags that are no features.
    pub fn encode(&self, Holding { values: mut entries, tags }: Holding) -> (Vec<(u32, f32)>, Vec<String>) {
        let mut unweighted = Vec::new();
        let place = |key: &str| split_key(key).map(|(place, _)| place);
        for keys in tags.chunk_by(|a, b| place(a) == place(b)) {
            let Some(reading) = self.tag_reading(&keys[0]) else { continue };
            let start = entries.len();
            for key in keys {
                match self.keys.find(key) {
                    Some(index) => entries.push((index, self.rarities[index as usize])),
                    None => unweighted.push(key.clone()),
                }
            }
            let length = entries[start..].iter().map(|(_, rarity)| rarity * rarity).sum::<f32>().sqrt();
            let divisor = length / reading.length();
            for (_, value) in &mut entries[start..] {
                *value /= divisor;
            }
        }
        entries.sort_by_key(|&(index, _)| index);
        (entries, unweighted)
    }
}
