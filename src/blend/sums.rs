//! Sums for a few of many items, in time that does not grow with the number of items.

use std::cell::RefCell;

thread_local! {
    /// Arrays of zeros that earlier sums on this thread have left.
    static SPARE: RefCell<Vec<Vec<f32>>> = const { RefCell::new(Vec::new()) };
}

/// A sum of positive numbers for each item. Most stay zero.
pub(crate) struct Sums {
    all: Vec<f32>,
    /// The items whose sums are not zero.
    touched: Vec<u32>,
}

impl Sums {
    pub fn new(items: usize) -> Self {
        let mut all = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        if all.len() < items {
            all = vec![0.0; items];
        }
        Self { all, touched: Vec::new() }
    }

    /// Adds each amount, which is not negative, to its item's sum.
    #[inline]
    pub fn add(&mut self, amounts: impl ExactSizeIterator<Item = (u32, f32)>) {
        // Whether an item is new cannot be predicted, so each is written down, and counted only if it is.
        let mut count = self.touched.len();
        self.touched.resize(count + amounts.len(), 0);
        for (item, amount) in amounts {
            let sum = &mut self.all[item as usize];
            self.touched[count] = item;
            count += usize::from(*sum == 0.0);
            *sum += amount.max(f32::MIN_POSITIVE);
        }
        self.touched.truncate(count);
    }

    #[inline]
    pub fn get(&self, item: u32) -> f32 {
        self.all[item as usize]
    }

    /// The items that have a sum, in the order in which they got one.
    pub fn items(&self) -> &[u32] {
        &self.touched
    }

    pub fn clear(&mut self) {
        self.touched.drain(..).for_each(|item| self.all[item as usize] = 0.0);
    }
}

impl Drop for Sums {
    fn drop(&mut self) {
        self.clear();
        SPARE.with_borrow_mut(|spare| spare.push(std::mem::take(&mut self.all)));
    }
}
