//! Generated ratings of any size, with a planted low-rank structure that a trainer can recover.

mod planted;
mod titles;
mod viewing;

use crate::error::{Error, Result, bail, grouped};
use crate::monitor::Monitor;
use crate::system::limits::{MAX_IDS, MAX_RANK, MAX_RATINGS, check_memory};
use planted::Planted;
use rayon::prelude::*;
use std::io::{BufWriter, Write};
use std::path::Path;
use tempfile::NamedTempFile;

/// About how many ratings one task writes.
const BLOCK: u64 = 1 << 16;

/// What to generate. The same settings give the same files, on any number of threads.
#[derive(Debug, Clone)]
pub struct Synth {
    /// The number of users. Each has a rating if there are enough to go round.
    pub users: usize,
    /// The number of items. Each has a rating if there are enough to go round.
    pub items: usize,
    /// The exact number of ratings, no two of the same user and item.
    pub ratings: u64,
    /// The rank of the planted factors. Their product has mean 3 and deviation 0.7.
    pub rank: usize,
    /// The standard deviation of the Gaussian noise that is added to it.
    pub noise: f64,
    /// The seed of every random choice.
    pub seed: u64,
    /// Writes counts, mostly of items that the user likes, in place of ratings.
    pub implicit: bool,
    /// Writes viewing histories: 1 to 5 stars, new releases that trend, and series that are watched in order.
    /// An item may then go unrated.
    pub trends: bool,
}

impl Default for Synth {
    fn default() -> Self {
        Self {
            users: 1000,
            items: 500,
            ratings: 50_000,
            rank: 8,
            noise: 0.3,
            seed: 1,
            implicit: false,
            trends: false,
        }
    }
}

impl Synth {
    /// Writes `ratings.csv` and `movies.csv` into `dir`, which is made if need be. Neither
    /// appears until both are whole, and neither may exist already.
    pub fn write(&self, dir: &Path, monitor: &dyn Monitor) -> Result<()> {
        self.validate()?;
        let (ratings_path, titles_path) = (dir.join("ratings.csv"), dir.join("movies.csv"));
        if let Some(path) = [&ratings_path, &titles_path].into_iter().find(|path| path.exists()) {
            bail!(Io, "{} already exists; remove it or choose another folder", path.display());
        }
        let (users, items, threads) = (self.users as u64, self.items as u64, rayon::current_num_threads());
        let buffers = threads as u64 * (2 * 48 * (BLOCK + items.min(self.ratings)) + items);
        check_memory(24 * users + items * 4 * (self.rank as u64 + 1) + buffers, "generating the ratings")?;
        std::fs::create_dir_all(dir).map_err(|cause| Error::io("create", dir, &cause))?;
        let failed = |cause| Error::io("write", &ratings_path, &cause);

        let planted = Planted::new(self);
        let mut ratings = scratch_file(dir)?;
        let header = if self.implicit { "count" } else { "rating" };
        writeln!(ratings, "userId,movieId,{header},timestamp").map_err(failed)?;
        let blocks = self.ratings.div_ceil(BLOCK);
        for first in (0..blocks).step_by(2 * threads) {
            monitor.check()?;
            let block = |at| {
                let users = planted.user_at(at * BLOCK)..planted.user_at((at + 1) * BLOCK);
                if self.trends { viewing::lines(&planted, users) } else { planted.lines(users) }
            };
            let texts: Vec<_> =
                (first..blocks.min(first + 2 * threads as u64)).into_par_iter().map(block).collect();
            texts.iter().try_for_each(|text| ratings.write_all(text)).map_err(failed)?;
        }

        let mut titles = scratch_file(dir)?;
        titles::write(BufWriter::new(&mut titles), self)
            .map_err(|cause| Error::io("write", &titles_path, &cause))?;
        for (file, path) in [(titles, &titles_path), (ratings, &ratings_path)] {
            file.persist_noclobber(path).map_err(|cause| Error::io("write", path, &cause.error))?;
        }
        Ok(())
    }

    fn validate(&self) -> Result<()> {
        for (flag, count) in [("`users`", self.users), ("`items`", self.items)] {
            if !(1..=MAX_IDS).contains(&count) {
                bail!(Settings, "{flag} must be from 1 to {}, not {count}", grouped(MAX_IDS));
            }
        }
        let most = (self.users as u64 * self.items as u64).min(MAX_RATINGS);
        if !(1..=most).contains(&self.ratings) {
            let (most, asked) = (grouped(most as usize), self.ratings);
            bail!(Settings, "`ratings` must be from 1 to {most} for these users and items, not {asked}");
        }
        if !(1..=MAX_RANK).contains(&self.rank) {
            bail!(Settings, "`rank` must be from 1 to {MAX_RANK}, not {}", self.rank);
        }
        if !(0.0..=1000.0).contains(&self.noise) {
            bail!(Settings, "`noise` must be from 0 to 1000, not {}", self.noise);
        }
        Ok(())
    }
}

/// A temporary file in `dir`, with the permissions of an ordinary one.
fn scratch_file(dir: &Path) -> Result<NamedTempFile> {
    tempfile::Builder::new()
        .make_in(dir, |path| std::fs::File::create_new(path))
        .map_err(|cause| Error::io("write in", dir, &cause))
}
