//! Rows to come back to once the whole file is known.

/// A set of row numbers, at one bit each.
#[derive(Debug, Default)]
pub struct RowSet(Vec<u64>);

impl RowSet {
    pub fn insert(&mut self, row: usize) {
        self.0.resize(self.0.len().max(row / 64 + 1), 0);
        self.0[row / 64] |= 1 << (row % 64);
    }

    pub fn absorb(&mut self, later: &Self, first_row: usize) {
        later.iter().for_each(|row| self.insert(first_row + row));
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len() * 64).filter(|row| self.0[row / 64] >> (row % 64) & 1 == 1)
    }
}
