//! A model's priors as tensors, in its file or in an exported folder.

use super::Model;
use super::container::{self, Reader, Tensor};
use super::tensors::{self, finite};
use crate::data::SideFeatures;
use crate::data::features::{reading::Reading, vocabulary::Vocabulary};
use crate::error::{Error, Result, bail};
use crate::prior::pattern::{Pattern, Summary};
use crate::prior::{PriorWeights, Ridge, cold_start::ColdStart};
use crate::{Side, linalg::Factors};
use serde::{Deserialize, Serialize};
use std::io::{Read, Seek};
use std::{fs::File, ops::Range, path::Path, sync::Arc};

/// The parts of a side's prior that go into the file's JSON, and not into tensors.
#[derive(Serialize, Deserialize)]
pub struct Outline {
    pattern: Option<Summary>,
    columns: Option<Vec<(String, Reading)>>,
    ridge: Option<Ridge>,
    /// Whether the side features have these tensors, which format version 2 lacks.
    #[serde(default)]
    has_unweighted_tags: bool,
    #[serde(default)]
    has_cold_start: bool,
}

impl Model {
    pub(super) fn outlines(&self) -> [Option<Outline>; 2] {
        let outline = |prior: &PriorWeights| Outline {
            pattern: prior.pattern.as_ref().map(|pattern| pattern.summary.clone()),
            columns: prior.feature_table().map(|features| features.vocabulary.columns.clone()),
            ridge: prior.ridge,
            has_unweighted_tags: prior.feature_table().is_some(),
            has_cold_start: prior.feature_table().is_some() && prior.cold_start.is_some(),
        };
        self.priors.each_ref().map(|prior| prior.as_ref().map(outline))
    }

    pub(super) fn prior_tensors(&self) -> Vec<Tensor<'_>> {
        let mut all = Vec::new();
        for (side, prior) in
            Side::BOTH.into_iter().filter_map(|side| Some((side, self.priors[side].as_ref()?)))
        {
            let name = |part: &str| format!("{}_{part}", side.noun());
            all.push(tensors::matrix(&name("prior_weights"), &prior.weights));
            all.extend(
                prior.pattern.iter().map(|pattern| tensors::matrix(&name("directions"), &pattern.directions)),
            );
            if let Some((SideFeatures { vocabulary, rows, unweighted, .. }, weights)) = &prior.side_features {
                all.extend([
                    tensors::matrix(&name("feature_weights"), weights),
                    Tensor::vector(&name("feature_rarities"), &vocabulary.rarities),
                ]);
                all.extend(tensors::of_texts(&name("feature_keys"), &vocabulary.keys));
                all.extend(tensors::of_rows(&name("features"), "keys", rows));
                all.extend(tensors::of_texts(&name("features_unweighted"), unweighted));
                if let Some(cold_start) = &prior.cold_start {
                    all.push(tensors::matrix(&name("cold_start_weights"), &cold_start.weights));
                }
            }
        }
        all
    }

    /// Reads a side's prior, for a model that has these `rows` of the side and all of the other.
    pub(super) fn read_prior(
        &self,
        file: &mut Reader<'_, impl Read + Seek>,
        side: Side,
        outline: Outline,
        rows: Range<usize>,
    ) -> Result<PriorWeights> {
        let (name, width) = (|part: &str| format!("{}_{part}", side.noun()), self.objective.width());
        let ridges = outline.ridge.iter().flat_map(|ridge| [ridge.base, ridge.per_rating, ridge.bias]);
        let ridge_fits = outline.ridge.is_some() == self.settings().bayes
            && ridges.into_iter().all(|d| d.is_finite() && d >= 0.0);
        if !ridge_fits || outline.pattern.as_ref().is_some_and(|summary| !summary.is_sound()) {
            return Err(file.damaged("its prior is malformed"));
        }
        let depth = outline.pattern.as_ref().map_or(1, |summary| summary.centre.len() + 2);
        let weights = matrix(file, &name("prior_weights"), depth, width)?;
        let others = self.factors[side.other()].len();
        let pattern = |summary| {
            Result::<_>::Ok(Arc::new(Pattern {
                directions: matrix(file, &name("directions"), others, depth - 2)?,
                summary,
            }))
        };
        let pattern = outline.pattern.map(pattern).transpose()?;
        let sparse = |columns| {
            let features = self.read_features(file, side, columns, outline.has_unweighted_tags, rows)?;
            let weights = matrix(file, &name("feature_weights"), features.rows.columns(), width)?;
            Result::<_>::Ok((features, weights))
        };
        let side_features = outline.columns.map(sparse).transpose()?;
        let cold_start = match &side_features {
            Some((_, weights)) if outline.has_cold_start => Some(ColdStart {
                weights: matrix(file, &name("cold_start_weights"), weights.len() + 1, width)?,
            }),
            _ => None,
        };
        Ok(PriorWeights { pattern, weights, side_features, cold_start, ridge: outline.ridge })
    }

    fn read_features(
        &self,
        file: &mut Reader<'_, impl Read + Seek>,
        side: Side,
        columns: Vec<(String, Reading)>,
        has_unweighted_tags: bool,
        rows: Range<usize>,
    ) -> Result<SideFeatures> {
        let name = |part: &str| format!("{}_{part}", side.noun());
        let count = file.count::<f32>(&name("feature_rarities"))?;
        let keys = tensors::ids(file, &name("feature_keys"), 0..count)?;
        let rarities = finite(file, &name("feature_rarities"), 0..count)?;
        let unweighted = match has_unweighted_tags {
            true => tensors::texts(file, &name("features_unweighted"), rows.clone())?,
            false => rows.clone().map(|_| "").collect(),
        };
        Ok(SideFeatures {
            vocabulary: Arc::new(Vocabulary { columns, keys, rarities }),
            ids: self.dataset.ids[side].clone(),
            rows: Arc::new(tensors::rows(file, &name("features"), "keys", rows, count)?),
            unweighted: Arc::new(unweighted),
        })
    }

    fn id_hashes(&self) -> [u64; 2] {
        self.dataset.ids.each_ref().map(|ids| xxhash_rust::xxh3::xxh3_64(ids.parts().0.as_bytes()))
    }

    /// Writes the priors alone.
    pub(super) fn export_priors(&self, path: &Path) -> Result<()> {
        self.write_file(path, |out| {
            container::write(
                out,
                &serde_json::to_string(&(self.id_hashes(), self.outlines()))?,
                self.prior_tensors(),
            )
        })
    }

    /// Reads what [`export_priors`](Self::export_priors) wrote.
    pub(super) fn import_priors(&mut self, path: &Path) -> Result<()> {
        let file = &mut Reader::open(
            File::open(path).map_err(|cause| Error::io("read", path, &cause))?,
            path,
            |_| Ok(()),
        )?;
        let Ok((hashes, outlines)) =
            serde_json::from_str::<([u64; 2], [Option<Outline>; 2])>(file.description())
        else {
            return Err(file.damaged("its description is malformed"));
        };
        if hashes != self.id_hashes() {
            bail!(
                Model,
                "{} is for other users or items than the folder has; export again, or delete it to do without the prior",
                path.display()
            );
        }
        for (side, outline) in Side::BOTH.into_iter().zip(outlines) {
            self.priors[side] = outline
                .map(|outline| self.read_prior(file, side, outline, 0..self.factors[side].len()))
                .transpose()?;
        }
        Ok(())
    }
}

fn matrix(file: &mut Reader<'_, impl Read + Seek>, name: &str, rows: usize, width: usize) -> Result<Factors> {
    Ok(Factors::new(width, finite(file, name, 0..rows.saturating_mul(width))?))
}
