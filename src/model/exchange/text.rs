//! `users.csv` and `items.csv`: `id,bias,f0,f1,…`, with enough digits to give every bit back.

use super::{Table, cells};
use crate::{Model, Result, Side, data::escape_cell};
use std::path::Path;

pub const FILES: [&str; 2] = ["users.csv", "items.csv"];

pub fn write(model: &Model, folder: &Path) -> Result<()> {
    for (side, name) in Side::BOTH.into_iter().zip(FILES) {
        let header = ["id".into(), "bias".into()]
            .into_iter()
            .chain((0..model.settings().rank).map(|n| format!("f{n}")));
        let rows = model.ids(side).zip(model.in_rating_units(side)).map(|(id, (bias, factors))| {
            let numbers = [bias].into_iter().chain(factors).map(|number| format!("{number:?}").into());
            [escape_cell(id)].into_iter().chain(numbers)
        });
        cells::write(model, &folder.join(name), header, rows)?;
    }
    Ok(())
}

pub fn read(folder: &Path) -> Result<[Table; 2]> {
    let mut tables = [Table::default(), Table::default()];
    for (table, name) in tables.iter_mut().zip(FILES) {
        cells::read(&folder.join(name), &["id", "bias", "f0"], |line| {
            table.ids.push(&line.text(0));
            table.biases.push(line.number(1)?);
            (2..line.cells())
                .try_for_each(|column| line.number(column).map(|number| table.factors.push(number)))
        })?;
    }
    Ok(tables)
}
