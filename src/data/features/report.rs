//! Telling the user how a table of features was read, and what in it was not understood.

use super::numbers::Notation;
use super::reading::Reading;
use super::vocabulary::split_key;
use super::{Features, SideFeatures};
use crate::Monitor;
use crate::error::{Result, bail, grouped, quoted};
use rayon::prelude::*;
use std::collections::BTreeSet;

/// How many examples a note gives.
const EXAMPLES: usize = 3;
/// How many columns, or runs of like columns, a note lists.
const LISTED: usize = 40;

fn joined(parts: &[String], most: usize, separator: &str) -> String {
    let shown = parts[..parts.len().min(most)].join(separator);
    if parts.len() > most {
        format!("{shown}{separator}and {} more", grouped(parts.len() - most))
    } else {
        shown
    }
}

/// Names the columns that are left out, each with the cause. That is an error if `none_is_left`.
pub fn unused_columns(
    table: &Features,
    unused: &[(&String, &str)],
    none_is_left: bool,
    monitor: &dyn Monitor,
) -> Result<()> {
    let causes: Vec<String> =
        unused.iter().map(|(name, cause)| format!("column {} {cause}", quoted(name))).collect();
    let causes = joined(&causes, LISTED, ", ");
    if none_is_left {
        bail!(
            Data,
            "{} has no usable feature: {}; give numbers, or categories, tags or words that rows share",
            table.source,
            if unused.is_empty() { "it has only ids" } else { &causes }
        );
    } else if !unused.is_empty() {
        monitor.note(&format!("{}: left out, since {causes}", table.source));
    }
    Ok(())
}

/// What a reading takes cells for.
fn kind(reading: &Reading) -> String {
    match reading {
        Reading::Flag => "0 or 1".into(),
        Reading::Quantity { notation: Notation::Year, .. } | Reading::Year(_) => "the years of titles".into(),
        Reading::Quantity { notation: Notation::Date { .. }, .. } => "dates".into(),
        Reading::Quantity { notation: Notation::Amount { unit, .. }, .. } if !unit.is_empty() => {
            format!("numbers in {}", quoted(unit))
        }
        Reading::Quantity { knots, .. } if knots.is_empty() => "coordinates of an embedding".into(),
        Reading::Quantity { .. } | Reading::Number(_) => "numbers".into(),
        Reading::Vector { standards, .. } => format!("lists of {} numbers", grouped(standards.len())),
        Reading::List(separators) if separators == "|" => "categories".into(),
        Reading::List(_) | Reading::Tags => "tags".into(),
        Reading::Words => "words".into(),
    }
}

/// Says how each column was read. Neighbours that were read alike are named together.
pub fn readings(table: &Features, features: &SideFeatures, monitor: &dyn Monitor) {
    let columns = &features.vocabulary.columns;
    let mut counts = vec![0; columns.len()];
    for (place, _) in features.vocabulary.keys.iter().filter_map(split_key) {
        counts[place] += 1;
    }
    let kinds = columns.iter().zip(counts).map(|((name, reading), count)| match reading.has_tags() {
        true => (name, format!("{} {}", grouped(count), kind(reading))),
        false => (name, kind(reading)),
    });
    let kinds: Vec<(&String, String)> = kinds.collect();
    let run = |run: &[(&String, String)]| match run {
        [(first, kind), _, _, .., (last, _)] => format!("{} to {} as {kind}", quoted(first), quoted(last)),
        _ => format!(
            "{} as {}",
            run.iter().map(|(name, _)| quoted(name)).collect::<Vec<_>>().join(", "),
            run[0].1
        ),
    };
    let runs: Vec<String> = kinds.chunk_by(|a, b| a.1 == b.1).map(run).collect();
    monitor.note(&format!("{}: read {}", table.source, joined(&runs, LISTED, "; ")));
}

/// Names the cells that none of their column's readings fits. Each reading comes with the column's place in `table`.
pub fn unreadable_cells(table: &Features, readings: &[(usize, &Reading)], monitor: &dyn Monitor) {
    let of_column = |readings: &[(usize, &Reading)]| {
        let (at, first) = readings[0];
        if readings.iter().any(|(_, reading)| reading.has_tags()) {
            return None;
        }
        let is_unreadable =
            |cell: &str| !cell.is_empty() && readings.iter().all(|(_, reading)| reading.read(cell).is_none());
        let rows: Vec<usize> =
            (0..table.ids.len()).into_par_iter().filter(|&row| is_unreadable(table.cell(row, at))).collect();
        let example =
            |&row: &usize| format!("{} for id {}", quoted(table.cell(row, at)), quoted(table.ids.get(row)));
        let examples: Vec<String> = rows.iter().take(EXAMPLES).map(example).collect();
        (!rows.is_empty()).then(|| {
            format!(
                "column {} holds {}, so {} other cell(s) count as empty, such as {}",
                quoted(&table.names[at]),
                kind(first),
                grouped(rows.len()),
                examples.join(", ")
            )
        })
    };
    let faults: Vec<String> = readings.chunk_by(|a, b| a.0 == b.0).filter_map(of_column).collect();
    if !faults.is_empty() {
        monitor.note(&format!("{}: {}", table.source, joined(&faults, LISTED, "; ")));
    }
}

/// Counts and names the distinct tags of an update's table that the model has no weights for.
pub fn unknown_tags(table: &Features, given: &SideFeatures, monitor: &dyn Monitor) -> usize {
    let rows = (0..given.ids.len()).filter(|&row| given.unweighted_keys(row).next().is_some());
    let keys: BTreeSet<&str> = rows.clone().flat_map(|row| given.unweighted_keys(row)).collect();
    let example = |(place, tag): (usize, &str)| {
        format!("{} in column {}", quoted(tag), quoted(&given.vocabulary.columns[place].0))
    };
    let examples: Vec<String> =
        keys.iter().copied().filter_map(split_key).take(EXAMPLES).map(example).collect();
    if !keys.is_empty() {
        monitor.note(&format!(
            "{}: {} unknown tag(s) in {} row(s) have no weight yet, such as {}; the model keeps them, and its next \
             `train()` learns those that rows share",
            table.source,
            grouped(keys.len()),
            grouped(rows.count()),
            examples.join(", ")
        ));
    }
    keys.len()
}
