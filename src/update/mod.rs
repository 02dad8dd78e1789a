//! Keeping a model fresh: new ratings in, people and items out, and only the rows that this touches solved.

mod merge;

use crate::backend::{Engine, Job, Method, cpu::Cpu};
use crate::error::{Error, Result, bail, grouped, quoted};
use crate::ids::{Ids, Texts};
use crate::system::limits::MAX_EXACT_RANK;
use crate::train::timed;
use crate::{
    Compute, Features, Model, Monitor, Ratings, Side, linalg::Factors, sparse::Rows, system::atomic,
};
use serde::Serialize;
use std::{fs::File, path::Path, sync::Arc};

/// What to change in a model.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Update {
    /// New ratings. One of a pair that the model has counts as the later.
    pub ratings: Option<Ratings>,
    /// Users to remove, with their ratings and features, even if `ratings` has more of theirs.
    pub forget_users: Vec<String>,
    /// Items to remove likewise, by id or whole title.
    pub remove_items: Vec<String>,
    /// New features for some users, in the columns that the model was trained with.
    pub user_features: Option<Features>,
    /// The same for items.
    pub item_features: Option<Features>,
    /// Where to solve.
    pub compute: Compute,
}

/// What `als-gpu update --json` prints.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct UpdateReport {
    /// Ratings that the model did not have.
    pub added: usize,
    /// Ratings that it had, and that now have another value.
    pub changed: usize,
    /// Users that it did not know.
    pub new_users: usize,
    /// Items likewise.
    pub new_items: usize,
    /// Users that it no longer knows.
    pub forgotten_users: usize,
    /// Items likewise.
    pub removed_items: usize,
    /// Where the time went.
    pub seconds: UpdateSeconds,
}

/// Wall-clock times.
#[derive(Debug, Clone, Copy, Default, Serialize)]
#[non_exhaustive]
pub struct UpdateSeconds {
    /// Reading the model's file.
    pub load: f64,
    /// Merging and solving.
    pub update: f64,
    /// Writing the file.
    pub save: f64,
}

impl Model {
    /// A model with the update made. Each user and item that it gives a new value or new features is solved
    /// again. All other vectors, the prior and the scale stay bit for bit.
    pub fn update(&self, update: Update, monitor: &dyn Monitor) -> Result<(Self, UpdateReport)> {
        let (mut seconds, threads) = (0.0, update.compute.pool()?);
        let (model, mut report) = timed(&mut seconds, || threads.install(|| self.updated(update, monitor)))?;
        report.seconds.update = seconds;
        Ok((model, report))
    }

    /// Updates the model at `path`, and saves it to `output`, which may be the same. Updates that save
    /// into one folder take turns, so none loses another's ratings. On failure no file changes.
    pub fn update_file(
        path: impl AsRef<Path>,
        output: impl AsRef<Path>,
        update: Update,
        monitor: &dyn Monitor,
    ) -> Result<UpdateReport> {
        let (output, mut seconds) = (output.as_ref(), UpdateSeconds::default());
        atomic::check_writable(output)?;
        Self::check_replaceable(output)?;
        let _turn = wait_for_turn(output, monitor)?;
        let (model, report) = timed(&mut seconds.load, || Self::load(path))?.update(update, monitor)?;
        monitor.check()?;
        timed(&mut seconds.save, || model.save(output))?;
        Ok(UpdateReport { seconds: UpdateSeconds { update: report.seconds.update, ..seconds }, ..report })
    }

    fn updated(&self, update: Update, monitor: &dyn Monitor) -> Result<(Self, UpdateReport)> {
        let Update { mut ratings, forget_users, remove_items, user_features, item_features, compute } =
            update;
        self.require_history("an update")?;
        if let Some(ratings) = &mut ratings {
            ratings.prepare_for(&self.objective, monitor)?;
            self.note_off_scale(
                &ratings.entries.values,
                |row| ratings.items.get(ratings.entries.items[row] as usize),
                monitor,
            );
        }
        let tables = [user_features, item_features];
        let leaving = [(Side::Users, forget_users), (Side::Items, remove_items)].map(|(side, names)| {
            Ids::sort(&self.find_all(side, &names, monitor).iter().chain(&names).collect::<Texts>()).0
        });
        let (mut ids, mut counts) = (self.dataset.ids.clone(), [(0, 0); 2]);
        for side in Side::BOTH {
            let arriving = ratings
                .iter()
                .map(|ratings| [&ratings.users, &ratings.items][side])
                .chain(tables[side].iter().map(|table| &*table.ids));
            let all = arriving.fold(Ids::clone(&ids[side]), |all, more| all.union(more));
            let staying = all
                .iter()
                .zip(all.indices_in(&leaving[side]))
                .filter(|(_, leaves)| leaves.is_none())
                .map(|found| found.0);
            let (staying, gone) = (
                Ids::from_sorted(staying.collect()).expect("in order"),
                leaving[side].indices_in(&ids[side]).iter().flatten().count(),
            );
            if staying.is_empty() {
                bail!(
                    Data,
                    "the update would leave the model with no {}; delete the model instead",
                    side.noun()
                );
            }
            counts[side] = (staying.len() + gone - ids[side].len(), gone);
            ids[side] = Arc::new(staying);
        }
        let merge::Merged { mut dataset, mut touched, added, changed, left_out } =
            merge::merge(self, ids, ratings.as_ref())?;
        if dataset.ratings() == 0 {
            bail!(Data, "the update would leave the model with no rating; delete the model instead");
        } else if left_out > 0 {
            monitor.note(&format!(
                "left out {} new rating(s) of users or items that are removed",
                grouped(left_out)
            ));
        }
        dataset.add_titles(&tables[Side::Items].iter().flat_map(Features::titles).collect::<Vec<_>>());
        let mut model = self.reindexed(Arc::new(dataset));
        for (side, table) in Side::BOTH.into_iter().zip(&tables) {
            table.as_ref().map_or(Ok(()), |table| model.describe(side, table, &mut touched[side]))?;
            let known = model.dataset.ids[side].indices_in(&self.dataset.ids[side]);
            // A new row starts from its prior, and one with no rating stays there.
            let is_blank = |&row: &u32| {
                known[row as usize].is_none()
                    || (touched[side][row as usize] && model.ratings_of(side, row) == 0)
            };
            model.set_to_prior(side, &(0..known.len() as u32).filter(is_blank).collect::<Vec<_>>());
        }
        model.solve_again(&touched, &compute, monitor)?;
        model.forget_stale_id_types();
        let [(new_users, forgotten_users), (new_items, removed_items)] = counts;
        Ok((
            model,
            UpdateReport {
                added,
                changed,
                new_users,
                new_items,
                forgotten_users,
                removed_items,
                ..UpdateReport::default()
            },
        ))
    }

    /// Replaces the features of those in `table`, and marks the rows that this changes.
    fn describe(&mut self, side: Side, table: &Features, touched: &mut [bool]) -> Result<()> {
        let Some((described, _)) = self.priors[side].as_mut().and_then(|prior| prior.described.as_mut())
        else {
            bail!(
                Settings,
                "the model was trained without `{}_features`, so it has no weights for them; `train()` with them first",
                side.noun()
            );
        };
        let (given, mut rows) = (described.vocabulary.rows(table)?, Rows::new(described.rows.columns()));
        for (row, place) in described.ids.indices_in(&table.ids).into_iter().enumerate() {
            let (source, at) = place.map_or((&*described.rows, row), |place| (&given, place as usize));
            touched[row] |= source.row(at) != described.rows.row(row);
            rows.push(source.entries(at));
        }
        described.rows = Arc::new(rows);
        Ok(())
    }

    /// Solves the touched users, so that new ones have a vector; then the items; and then the users again, so
    /// that each one's own ratings give their own list.
    fn solve_again(
        &mut self,
        touched: &[Vec<bool>; 2],
        compute: &Compute,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let chosen = Side::BOTH.map(|side| {
            let rows = (0..touched[side].len() as u32)
                .filter(|&row| touched[side][row as usize] && self.ratings_of(side, row) > 0);
            rows.map(Some).collect::<Vec<_>>()
        });
        let history = &self.dataset.history;
        let rows = [
            history.select(chosen[Side::Users].iter().copied(), history.columns(), Some),
            merge::by_item(history, &chosen[Side::Items]),
        ];
        let (width, exact) = (self.objective.width(), self.settings().rank <= MAX_EXACT_RANK);
        let method = if exact { self.objective.method.exact() } else { Method::ConjugateGradient(32) };
        let size = |of: fn(&Rows) -> usize| rows.iter().map(of).sum();
        let job = Job::iteration(size(|rows| rows.indices().len()), size(Rows::len), width, method, false);
        let mut engine = Engine::open(compute, job, monitor)?;
        for side in
            [Side::Users, Side::Items, Side::Users].into_iter().filter(|&side| !chosen[side].is_empty())
        {
            let (rows, mut equation) = self.system_of(side, &rows[side], &chosen[side]);
            let others = self.rated_factors(side.other()).into_owned();
            // Given this sum, conjugate gradients leave the basis as it is.
            (equation.method, equation.gram) = (
                method,
                (equation.w != 0.0).then(|| Cpu::new().map(|cpu| cpu.gram_of(&others))).transpose()?,
            );
            let names = chosen[side].iter().flatten().map(|&row| self.id(side, row)).collect();
            engine.release_rows()?;
            engine.set_factors(side, self.factors[side].select(chosen[side].iter().copied()))?;
            engine.set_factors(side.other(), others)?;
            engine.set_equation(side, equation)?;
            engine.set_rows(side, Arc::new(rows), Arc::new(Ids::from_sorted(names).expect("in order")))?;
            engine.solve(side)?;
            let solved: Factors = engine.factors(side)?;
            for (&row, vector) in chosen[side].iter().flatten().zip(solved.rows()) {
                self.factors[side].row_mut(row as usize).copy_from_slice(vector);
            }
        }
        Ok(())
    }

    /// Python's ids are numbers only while all of them are.
    pub(crate) fn forget_stale_id_types(&mut self) {
        for side in Side::BOTH {
            let label = format!("{}_id_type", side.noun());
            let fits = |id: &str| match self.labels.get(&label).map(String::as_str) {
                Some("int") => id.parse::<i128>().is_ok_and(|number| number.to_string() == id),
                Some("float") => id.parse::<f64>().is_ok(),
                _ => true,
            };
            if !self.ids(side).all(fits) {
                self.labels.remove(&label);
            }
        }
    }
}

/// Holds a lock until it is dropped. It is on the folder, since the file itself is replaced.
fn wait_for_turn(output: &Path, monitor: &dyn Monitor) -> Result<File> {
    let real = output.canonicalize().or_else(|_| std::path::absolute(output)).unwrap_or(output.into());
    let folder = real.parent().unwrap_or(&real);
    let failed = |cause| Error::io("lock", folder, &cause);
    let lock = if cfg!(unix) { File::open(folder) } else { File::create(folder.join(".als-gpu.lock")) }
        .map_err(failed)?;
    for attempt in 0.. {
        match lock.try_lock() {
            Ok(()) => break,
            Err(std::fs::TryLockError::Error(cause)) => return Err(failed(cause)),
            Err(_) if attempt == 50 => {
                monitor.note(&format!("waiting for another update in {}", quoted(&folder.to_string_lossy())))
            }
            Err(_) => monitor.check()?,
        }
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    Ok(lock)
}
