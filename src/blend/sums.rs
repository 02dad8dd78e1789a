//! Sums for a few of many items, in time that does not grow with the number of items.

use std::cell::RefCell;

thread_local! {
    /// Arrays of zeros that earlier sums on this thread have left.
    static SPARE: RefCell<Vec<Vec<f32>>> = const { RefCell::new(Vec::new()) };
}

/// `N` sums of positive numbers for each item. Most stay zero.
pub(crate) struct Sums<const N: usize> {
    all: Vec<f32>,
    /// The items whose sums are not zero.
    touched: Vec<u32>,
}

impl<const N: usize> Sums<N> {
    pub fn new(items: usize) -> Self {
        let mut all = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        if all.len() < N * items {
            all = vec![0.0; N * items];
        }
        Self { all, touched: Vec::new() }
    }

    /// Adds each item's amounts, which are not negative, to its sums.
    #[inline(always)]
    pub fn add(&mut self, amounts: impl ExactSizeIterator<Item = (u32, [f32; N])>) {
        // Whether an item is new cannot be predicted, so each is written down, and counted only if it is.
        let mut count = self.touched.len();
        self.touched.resize(count + amounts.len(), 0);
        let (all, touched) = (self.all.as_chunks_mut::<N>().0, &mut self.touched[..]);
        for (item, amounts) in amounts {
            let sums = &mut all[item as usize];
            touched[count] = item;
            count += usize::from(sums[0].to_bits() == 0);
            *sums = std::array::from_fn(|at| sums[at] + amounts[at] + f32::MIN_POSITIVE);
        }
        self.touched.truncate(count);
    }

    #[inline(always)]
    pub fn get(&self, item: u32) -> [f32; N] {
        self.all.as_chunks().0[item as usize]
    }

    /// The items that have sums, in the order in which they got them.
    pub fn items(&self) -> &[u32] {
        &self.touched
    }

    pub fn clear(&mut self) {
        let all = self.all.as_chunks_mut::<N>().0;
        self.touched.drain(..).for_each(|item| all[item as usize] = [0.0; N]);
    }
}

impl<const N: usize> Drop for Sums<N> {
    fn drop(&mut self) {
        self.clear();
        SPARE.with_borrow_mut(|spare| spare.push(std::mem::take(&mut self.all)));
    }
}
