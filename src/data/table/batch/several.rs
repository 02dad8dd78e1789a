//! Rows that hold several ratings: a user's list of items, or their row of a grid.

use super::{Batch, Id};
use crate::data::fault::Fault;
use crate::data::id::is_missing;
use crate::data::row::{Number, Row};
use crate::data::table::Role;

impl Batch<'_> {
    pub(super) fn push_list(&mut self, row: &Row<'_>, separator: Option<char>) -> Result<(), Fault> {
        let user = match row.cell(0).strip_suffix(b":") {
            Some(cell) => self.id_in(cell, row, 0, Role::User)?,
            None => self.id(row, 0, Role::User)?,
        };
        let (Some(user), mut items) = (user, Vec::new()) else { return Ok(()) };
        for column in 1..row.cells.len() {
            let cell = row.text(column);
            // A list that a program printed has brackets, and may have quotes.
            let (printed, list) = match cell.trim_ascii() {
                [b'[', list @ .., b']'] => (true, list),
                list => (false, list),
            };
            for part in list.split(|&byte| Some(char::from(byte)) == separator).map(<[u8]>::trim_ascii) {
                let part = match part {
                    [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] if printed => inner,
                    part => part,
                };
                if !part.is_empty() {
                    let Some(item) = self.id_in(part, row, column, Role::Item)? else { return Ok(()) };
                    items.push(item.into_owned());
                }
            }
        }
        let items =
            items.into_iter().map(|item| self.code(item, Role::Item)).collect::<Result<Vec<_>, _>>()?;
        self.add_row(user, &items)
    }

    pub(super) fn push_grid_row(&mut self, row: &Row<'_>, items: &[Option<String>]) -> Result<(), Fault> {
        // The collector turns a row's place in its block into its number in the file.
        let place = Id::Code(self.tally.users as u32);
        let user =
            self.schema.columns.get(Role::User).map_or(Ok(Some(place)), |at| self.id(row, at, Role::User))?;
        let Some(user) = user else { return Ok(()) };
        let (mut rated, marks) = (Vec::new(), std::mem::take(&mut self.tally.marks));
        let mut good = true;
        for (column, item) in items.iter().enumerate() {
            let empty = match row.number(column) {
                Some(Number::Real { value, .. }) => value.is_nan(),
                number => number.is_none() && is_missing(row.cell(column), true),
            };
            let Some(item) = item.as_ref().filter(|_| !empty && good) else { continue };
            match self.value(row, column, rated.len()) {
                Ok(value) => rated.extend(value.map(|value| (column, item, value))),
                Err(_) => good = false,
            }
        }
        let row_marks = std::mem::replace(&mut self.tally.marks, marks);
        if !good {
            self.tally.users += 1;
            return Ok(());
        }
        self.tally.marks.absorb(row_marks, self.tally.rows, &|fault| fault);
        self.column_codes.resize(items.len(), None);
        let mut codes = Vec::with_capacity(rated.len());
        for &(column, item, _) in &rated {
            if self.column_codes[column].is_none() {
                let Some(item) = self.id_in(item.as_bytes(), row, column, Role::Item)? else {
                    return Err(Fault::new(
                        self.line,
                        format!("column {} is not named by an item's id", column + 1),
                    ));
                };
                self.column_codes[column] = Some(self.code(item, Role::Item)?);
            }
            codes.extend(self.column_codes[column]);
        }
        self.cells.values.extend(rated.iter().map(|rating| rating.2));
        self.add_row(user, &codes)
    }

    fn add_row(&mut self, user: Id<'_>, items: &[u32]) -> Result<(), Fault> {
        self.tally.users += 1;
        if items.is_empty() {
            self.tally.idle_users += 1;
            return Ok(());
        }
        let user = self.code(user, Role::User)?;
        self.cells.ids[Role::User as usize].extend(items.iter().map(|_| user));
        self.cells.ids[Role::Item as usize].extend(items);
        self.tally.rows += items.len();
        Ok(())
    }
}
