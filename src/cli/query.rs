//! `predict`, `recommend`, `similar` and `history`.

use super::args::{PredictArgs, QueryCommand, RecommendArgs};
use super::flags::ListFlags;
use super::output::{Cell, Format, Sheet};
use super::{Console, Outcome};
use crate::data::{read_ids, read_pairs, read_personal};
use crate::error::{Result, grouped, quoted};
use crate::{Model, Query, Scored, Side, Subject};
use std::path::Path;

/// Reasons per recommendation under `--explain`.
const REASONS: usize = 3;

/// Loads as much of the model as the question needs, and answers it.
pub fn run(command: &QueryCommand, format: Format, console: &Console) -> Outcome {
    let model = match command {
        QueryCommand::Predict(args) if args.pairs.is_some() => Model::load(&args.model),
        QueryCommand::Predict(args) => Model::load_for(&args.model, args.user.as_deref()),
        QueryCommand::Recommend(args) if args.user.is_none() && args.ratings.is_none() => {
            Model::load(&args.model)
        }
        QueryCommand::Recommend(args) => Model::load_for(&args.model, args.user.as_deref()),
        QueryCommand::Similar(args) if args.user.is_some() => Model::load(&args.model),
        QueryCommand::Similar(args) => Model::load_for(&args.model, None),
        QueryCommand::History(args) => Model::load_for(&args.model, Some(&args.user)),
    }?;
    Answerer { model: &model, format, console, rated: None }.answer(command)
}

pub struct Answerer<'a> {
    pub model: &'a Model,
    pub format: Format,
    pub console: &'a Console,
    /// Ratings that stand in for the `--ratings` file.
    pub rated: Option<&'a [(String, f32)]>,
}

/// Which columns a list has.
#[derive(Clone, Copy)]
struct Layout {
    listed: Side,
    /// Whether each line also names whom the list is for.
    subject: bool,
    explain: bool,
}

impl<'a> Answerer<'a> {
    pub fn answer(&self, command: &QueryCommand) -> Outcome {
        match command {
            QueryCommand::Predict(args) => self.predict(args),
            QueryCommand::Recommend(args) => self.recommend(args),
            QueryCommand::Similar(args) => {
                let (listed, subject) = match (&args.user, &args.item) {
                    (Some(user), _) => (Side::Users, Subject::User(user)),
                    (_, item) => {
                        (Side::Items, Subject::Item(self.item(item.as_deref().unwrap_or_default())?))
                    }
                };
                self.print_one(
                    listed,
                    None,
                    self.model.similar(subject, &self.query(&args.list, listed)?)?,
                    false,
                )
            }
            QueryCommand::History(args) => {
                self.print_one(Side::Items, Some(&args.user), self.model.history(&args.user, args.k)?, false)
            }
        }
    }

    fn predict(&self, args: &PredictArgs) -> Outcome {
        let Some(path) = &args.pairs else {
            let (user, item) = (
                args.user.as_deref().unwrap_or_default(),
                self.item(args.item.as_deref().unwrap_or_default())?,
            );
            let score = self.model.predict(user, item)?;
            let mut sheet = Sheet::new(self.format, &["user", "item", "score"])?;
            sheet.row(&[Cell::Text(user), Cell::Text(item), Cell::Number(score)])?;
            return sheet.finish();
        };
        let (users, names): (Vec<String>, Vec<String>) =
            read_pairs(path, &args.read.options(), self.console)?.into_iter().unzip();
        let items = self.items_named(self.model.resolve(Side::Items, &names), names)?;
        let (mut sheet, mut unknown) = (Sheet::new(self.format, &["user", "item", "score", "cold"])?, 0);
        for (user, item) in users.iter().zip(&items) {
            let (score, cold) = self.model.predict_or_mean(user, item);
            unknown += usize::from(cold);
            sheet.row(&[Cell::Text(user), Cell::Text(item), Cell::Number(score), Cell::Flag(cold)])?;
        }
        sheet.finish()?;
        if unknown > 0 {
            let unknown = grouped(unknown);
            self.console.note(&format!(
                "{unknown} cold pair(s) have an unknown user or item, and are scored from the mean"
            ));
        }
        Ok(())
    }

    fn recommend(&self, args: &RecommendArgs) -> Outcome {
        let (model, explain) = (self.model, args.explain);
        let listed = if args.item.is_some() || args.all_items { Side::Users } else { Side::Items };
        let query = Query {
            include_seen: args.include_seen,
            explain: if explain { REASONS } else { 0 },
            ..self.query(&args.list, listed)?
        };
        if !model.has_history() && !args.include_seen && args.ratings.is_none() {
            self.console
                .note("this imported model lacks its training ratings, so what was rated is not left out");
        }
        if let Some(user) = &args.user {
            let list = if args.fallback_popular && model.find(Side::Users, user).is_none() {
                self.console.note(&format!(
                    "user {} is unknown: these are the most rated items, with their counts",
                    quoted(user)
                ));
                model.popular(&query)?
            } else {
                model.recommend(Subject::User(user), &query)?
            };
            self.print_one(listed, Some(user), list, explain)
        } else if let Some(item) = &args.item {
            let item = self.item(item)?;
            self.print_one(listed, Some(item), model.recommend(Subject::Item(item), &query)?, explain)
        } else if let Some(path) = &args.ratings {
            let ratings =
                self.rated.map_or_else(|| self.personal(path, &args.list), |rated| Ok(rated.to_vec()))?;
            model.doubts_about(&ratings).iter().for_each(|doubt| self.console.note(doubt));
            self.print_one(listed, None, model.recommend(Subject::Ratings(&ratings), &query)?, explain)
        } else {
            self.print(
                Layout { listed, subject: true, explain },
                model.recommend_many(listed.other(), None, &query, self.console)?,
            )
        }
    }

    /// The id of an item given by id or title.
    pub fn item(&self, name: &str) -> Result<&'a str> {
        let item = self.model.find_item(name)?;
        if let Some(title) = self.model.title(item) {
            self.console.note(&format!("item {item}: {title}"));
        }
        Ok(item)
    }

    fn query(&self, flags: &ListFlags, listed: Side) -> Result<Query> {
        let read = |path: &Path| -> Result<Vec<String>> {
            let names = read_ids(path, listed.noun(), &flags.read.options(), self.console)?;
            if names.is_empty() {
                self.console.note(&format!("{} names no {}", path.display(), listed.noun()));
            }
            Ok(self.resolve(path, listed, &names).into_iter().flatten().map(String::from).collect())
        };
        Ok(Query {
            k: flags.k,
            only: flags.only.as_deref().map(read).transpose()?,
            exclude: flags.exclude.as_deref().map(read).transpose()?.unwrap_or_default(),
            min_ratings: flags.min_ratings,
            compute: flags.compute.compute(),
            ..Query::default()
        })
    }

    /// The ids that each name in a file stands for. A note counts the names that stand for none.
    fn resolve(&self, path: &Path, side: Side, names: &[String]) -> Vec<Vec<&'a str>> {
        let found = self.model.resolve(side, names);
        let mut unknown = names.iter().zip(&found).filter(|(_, ids)| ids.is_empty());
        if let Some((first, _)) = unknown.next() {
            let (path, count, noun) = (path.display(), grouped(1 + unknown.count()), side.noun());
            let titled = side == Side::Items && !self.model.catalogue.titles.is_empty();
            let hint = if titled { "; a file names an item by its id or its whole title" } else { "" };
            self.console.note(&format!(
                "{path}: left out {count} {noun}(s) that the model does not know, such as {}{hint}",
                quoted(first)
            ));
        }
        found
    }

    /// A new person's ratings, with items as ids.
    fn personal(&self, path: &Path, flags: &ListFlags) -> Result<Vec<(String, f32)>> {
        let (names, values): (Vec<String>, Vec<f32>) =
            read_personal(path, self.model.settings().implicit, &flags.read.options(), self.console)?
                .into_iter()
                .unzip();
        // Zero means "not seen", unless it is a rating on the model's own scale.
        let on_scale = self.model.objective.scale.range.is_some_and(|[min, max]| (min..=max).contains(&0.0));
        let (names, values): (Vec<String>, Vec<f32>) =
            names.into_iter().zip(values).filter(|(_, value)| on_scale || *value != 0.0).unzip();
        Ok(self
            .items_named(self.resolve(path, Side::Items, &names), names)?
            .into_iter()
            .zip(values)
            .collect())
    }

    /// Each name's one id among those `found`, or the name itself if it has none. A title that
    /// several items share is an error that lists them.
    fn items_named(&self, found: Vec<Vec<&str>>, names: Vec<String>) -> Result<Vec<String>> {
        let item = |(ids, name): (Vec<&str>, String)| match ids[..] {
            [] => Ok(name),
            [id] => Ok(id.into()),
            _ => self.model.find_item(&name).map(String::from),
        };
        found.into_iter().zip(names).map(item).collect()
    }

    fn print_one(
        &self,
        listed: Side,
        subject: Option<&str>,
        list: Vec<Scored<'_>>,
        explain: bool,
    ) -> Outcome {
        // A table leaves out a column that would be the same on every line.
        let layout = Layout { listed, subject: subject.is_some() && self.format != Format::Table, explain };
        self.print(layout, [Ok((subject.unwrap_or_default(), list))].into_iter())
    }

    fn print<'l>(
        &self,
        layout: Layout,
        lists: impl Iterator<Item = Result<(&'l str, Vec<Scored<'l>>)>>,
    ) -> Outcome {
        let shows = |side| layout.listed == side || layout.subject;
        let titled = shows(Side::Items) && !self.model.catalogue.titles.is_empty();
        let shown = [true, shows(Side::Users), shows(Side::Items), titled, true, layout.explain];
        fn pick<T>(all: [T; 6], shown: [bool; 6]) -> impl Iterator<Item = T> {
            all.into_iter().zip(shown).filter_map(|(cell, shown)| shown.then_some(cell))
        }
        let columns: Vec<&str> = pick(["rank", "user", "item", "title", "score", "because"], shown).collect();
        let mut sheet = Sheet::new(self.format, &columns)?;
        for list in lists {
            let (subject, list) = list?;
            let mut cells = Vec::with_capacity(shown.len());
            for (rank, line) in (1..).zip(&list) {
                let (user, item, title) = match layout.listed {
                    Side::Items => (subject, line.id, line.title),
                    Side::Users => (line.id, subject, self.model.title(subject)),
                };
                let title = title.map_or(Cell::Empty, Cell::Text);
                let all = [
                    Cell::Count(rank),
                    Cell::Text(user),
                    Cell::Text(item),
                    title,
                    Cell::Number(line.score),
                    Cell::Reasons(&line.because),
                ];
                cells.clear();
                cells.extend(pick(all, shown));
                sheet.row(&cells)?;
            }
        }
        sheet.finish()
    }
}
