//! Reading plain delimited files.

use super::{Ratings, RatingsBuilder, ReadOptions};
use crate::error::{Error, Result, bail, quoted};
use crate::monitor::Monitor;
use std::path::{Path, PathBuf};

fn rows(path: &Path, mut each: impl FnMut(&[&str]) -> Result<()>) -> Result<()> {
    let bytes = std::fs::read(path).map_err(|cause| Error::io("read", path, &cause))?;
    let text = String::from_utf8(bytes).unwrap_or_else(|e| e.as_bytes().iter().map(|&b| b as char).collect());
    let first = text.lines().next().unwrap_or("");
    let delimiter = ["::", "\t", "|", ","].into_iter().find(|d| first.contains(d)).unwrap_or(",");
    let header = ["user", "item", "movie", "id"].iter().any(|name| first.starts_with(name));
    text.lines().skip(header.into()).try_for_each(|line| each(&line.split(delimiter).collect::<Vec<_>>()))
}

fn number(text: &str) -> Result<f32> {
    let Ok(value) = text.parse() else { bail!(Data, "{} is not a number", quoted(text)) };
    Ok(value)
}

impl Ratings {
    /// Reads a file, a folder or a public set.
    pub fn read(source: impl AsRef<Path>, options: &ReadOptions, monitor: &dyn Monitor) -> Result<Self> {
        let mut path = source.as_ref().to_owned();
        if let (false, Some(dir)) = (path.exists(), std::env::var_os("ALS_GPU_DATA_DIR")) {
            path = PathBuf::from(dir).join(path);
        }
        let find = |dir: &Path, names: &[&str]| names.iter().map(|name| dir.join(name)).find(|p| p.exists());
        let path = find(&path, &["ratings.csv", "ratings.dat", "u.data", "user_artists.dat"]).unwrap_or(path);
        let mut builder = RatingsBuilder::default();
        rows(&path, |row| match row {
            [user, item] => builder.push(user, item, 1.0),
            [user, item, value] => builder.push(user, item, number(value)?),
            [user, item, value, time, ..] if let Ok(time) = time.parse::<i64>() => {
                builder.push_at(user, item, number(value)?, time.saturating_mul(1000))
            }
            _ => bail!(Data, "{}: malformed line", path.display()),
        })?;
        let mut ratings = builder.finish()?;
        let beside =
            find(path.parent().unwrap_or(&path), &["movies.csv", "movies.dat", "u.item", "artists.dat"]);
        if let Some(titles) = options.titles.clone().or(beside) {
            ratings.set_titles(read_pairs(&titles, options, monitor)?);
        }
        ratings.source = path.display().to_string();
        Ok(ratings)
    }
}

/// Reads `(user, item)` pairs.
pub fn read_pairs(path: &Path, _: &ReadOptions, _: &dyn Monitor) -> Result<Vec<(String, String)>> {
    let mut pairs = Vec::new();
    rows(path, |row| {
        let [user, item, ..] = row else { bail!(Data, "{}: malformed line", path.display()) };
        pairs.push((user.to_string(), item.to_string()));
        Ok(())
    })?;
    Ok(pairs)
}

/// Reads a list of ids.
pub fn read_ids(path: &Path, _noun: &str, _: &ReadOptions, _: &dyn Monitor) -> Result<Vec<String>> {
    let mut ids = Vec::new();
    rows(path, |row| {
        ids.push(row[0].to_string());
        Ok(())
    })?;
    Ok(ids)
}

/// Reads one person's ratings.
pub fn read_personal(path: &Path, _: &ReadOptions, _: &dyn Monitor) -> Result<Vec<(String, f32)>> {
    let mut list = Vec::new();
    rows(path, |row| {
        match row {
            [_, _, "?" | "0", ..] => {}
            [_, item, value, ..] | [item, value] => list.push((item.to_string(), number(value)?)),
            _ => list.push((row[0].to_string(), 1.0)),
        }
        Ok(())
    })?;
    Ok(list)
}
