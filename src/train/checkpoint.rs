//! Checkpoints: ordinary model files, with the state of their fit attached.

use super::fitter::{FitState, Fitter};
use crate::Model;
use crate::error::{Result, bail};
use crate::system::{access::Readers, provenance::Provenance};
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::Xxh3;

/// Where one fit is saved as it goes.
pub struct Checkpoint {
    path: PathBuf,
    fingerprint: String,
}

/// The refit has a file of its own, so that a resumed run can still measure the first fit.
pub fn refit_path(path: &Path) -> PathBuf {
    path.with_added_extension("refit")
}

/// A hash of all that decides a fit's path: settings, ratings and start factors.
fn fingerprint(start: &Model) -> String {
    let (mut hasher, history) = (Xxh3::new(), &start.dataset.history);
    hasher.update(&serde_json::to_vec(&(start.settings(), &start.objective.scale)).expect("plain data"));
    hasher.update(bytemuck::cast_slice(history.offsets()));
    hasher.update(bytemuck::cast_slice(history.indices()));
    hasher.update(bytemuck::cast_slice(history.values()));
    for (ids, factors) in start.dataset.ids.iter().zip(&start.factors) {
        hasher.update(ids.parts().0.as_bytes());
        hasher.update(bytemuck::cast_slice(factors.values()));
    }
    for (side_features, _) in start.priors.iter().flatten().flat_map(|prior| &prior.side_features) {
        hasher.update(bytemuck::cast_slice(side_features.rows.offsets()));
        hasher.update(bytemuck::cast_slice(side_features.rows.indices()));
        hasher.update(bytemuck::cast_slice(side_features.rows.values()));
    }
    format!("{:032x}", hasher.digest128())
}

impl Checkpoint {
    /// Moves a fit that has just begun on to the checkpoint at `path`, if there is one. Any other
    /// file there is an error, and is left as it is.
    pub fn resume(path: PathBuf, fitter: &mut Fitter<'_>, total: usize) -> Result<Self> {
        let start = fitter.model()?;
        let fingerprint = fingerprint(&start);
        if path.exists() {
            let (saved, attachment) = Model::load_with_attachment(&path)?;
            let state = attachment.and_then(|attachment| FitState::from_attachment(attachment, &saved));
            let same_fit =
                |state: &FitState| state.fingerprint == fingerprint && saved.dataset.ids == start.dataset.ids;
            let Some(state) = state.filter(same_fit) else {
                bail!(
                    Model,
                    "{} is not a checkpoint of this data and these settings; delete it, or give `checkpoint` another path",
                    path.display()
                );
            };
            let done = state.done;
            if done > total {
                bail!(
                    Settings,
                    "{} is already at iteration {done}; raise `iters`, or delete it",
                    path.display()
                );
            }
            fitter
                .engine()
                .monitor()
                .note(&format!("resuming from {} after iteration {done}", path.display()));
            if !fitter.restore(state)? {
                bail!(Model, "{} lacks the state of its fit; delete it", path.display());
            }
        }
        Ok(Self { path, fingerprint })
    }

    /// Saves the fit as it now stands, for these `readers`.
    pub fn save(&self, fitter: &mut Fitter<'_>, readers: Readers) -> Result<()> {
        let mut model = fitter.model()?;
        model.guard = Provenance::for_readers(readers).into();
        let state = fitter.state(self.fingerprint.clone())?;
        model.save_with(&self.path, Some(&state.into_attachment(&model)), fitter.engine().monitor())
    }
}
