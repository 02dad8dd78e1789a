//! The two halves of a model. A `[T; 2]` holds one value for each, and is indexed by [`Side`].

use std::ops::{Index, IndexMut};

/// Which half of a model.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// The rows of the rating matrix.
    Users = 0,
    /// Its columns.
    Items = 1,
}

impl Side {
    /// Both, in the order of a pair.
    pub(crate) const BOTH: [Self; 2] = [Self::Users, Self::Items];

    /// The opposite half.
    pub fn other(self) -> Self {
        match self {
            Self::Users => Self::Items,
            Self::Items => Self::Users,
        }
    }

    /// "user" or "item".
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Users => "user",
            Self::Items => "item",
        }
    }
}

impl<T> Index<Side> for [T; 2] {
    type Output = T;

    fn index(&self, side: Side) -> &T {
        &self[side as usize]
    }
}

impl<T> IndexMut<Side> for [T; 2] {
    fn index_mut(&mut self, side: Side) -> &mut T {
        &mut self[side as usize]
    }
}
