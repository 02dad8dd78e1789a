//! The model behind generated ratings: who rates what, and how.

use super::Synth;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::SliceRandom};
use rand_distr::StandardNormal;
use rayon::prelude::*;
use std::ops::Range;

const MEAN: f32 = 3.0;
const DEVIATION: f32 = 0.7;
/// Times are seconds from 2015 to 2024.
pub(super) const TIMES: Range<u64> = 1_420_070_400..1_735_689_600;

/// Independent random numbers for each `purpose` and `index`.
pub(super) fn stream(seed: u64, purpose: &str, index: usize) -> Xoshiro256PlusPlus {
    let key = xxhash_rust::xxh3::xxh3_64_with_seed(purpose.as_bytes(), seed);
    Xoshiro256PlusPlus::seed_from_u64(xxhash_rust::xxh3::xxh3_64_with_seed(
        &(index as u64).to_le_bytes(),
        key,
    ))
}

pub(super) struct Planted<'a> {
    pub settings: &'a Synth,
    /// How many ratings come before each user's, and lastly the total.
    starts: Vec<u64>,
    /// The items from most to least popular.
    popular: Vec<u32>,
    item_factors: Vec<f32>,
}

impl<'a> Planted<'a> {
    pub fn new(settings: &'a Synth) -> Self {
        let mut random = stream(settings.seed, "model", 0);
        let mut lengths = row_lengths(settings);
        lengths.shuffle(&mut random);
        let mut starts = vec![0];
        lengths.iter().for_each(|length| starts.push(starts[starts.len() - 1] + length));
        let mut popular: Vec<u32> = (0..settings.items as u32).collect();
        popular.shuffle(&mut random);
        let item_factors = (0..settings.items * settings.rank).map(|_| unit(&mut random)).collect();
        Self { settings, starts, popular, item_factors }
    }

    /// The first user whose ratings start at or after `row`.
    pub fn user_at(&self, row: u64) -> usize {
        self.starts.partition_point(|&start| start < row).min(self.settings.users)
    }

    /// A user's number of ratings.
    pub fn length(&self, user: usize) -> u64 {
        self.starts[user + 1] - self.starts[user]
    }

    pub fn user_factors(&self, random: &mut Xoshiro256PlusPlus) -> Vec<f32> {
        let rank = self.settings.rank;
        (0..rank).map(|_| unit(random) / (rank as f32).sqrt()).collect()
    }

    /// How much a user with these `factors` likes an item. It has mean 0 and variance 1.
    pub fn taste(&self, factors: &[f32], item: usize) -> f32 {
        factors.iter().zip(&self.item_factors[item * factors.len()..]).map(|(x, y)| x * y).sum()
    }

    /// An item, of which the k-th most popular has a chance that falls as k^(-2/3).
    pub fn draw_popular(&self, random: &mut Xoshiro256PlusPlus) -> usize {
        let (x, items): (f64, _) = (random.random(), self.settings.items);
        self.popular[((x * x * x * items as f64) as usize).min(items - 1)] as usize
    }

    /// The CSV lines of these users.
    pub fn lines(&self, users: Range<usize>) -> Vec<u8> {
        let Synth { noise, implicit, seed, .. } = *self.settings;
        let mut text = Vec::with_capacity(32 * (self.starts[users.end] - self.starts[users.start]) as usize);
        let mut taken = vec![false; self.settings.items];
        for user in users {
            let mut random = stream(seed, "user", user);
            let factors = self.user_factors(&mut random);
            let taste = |item: usize| self.taste(&factors, item);
            for item in self.choose(user, &taste, &mut taken, &mut random) {
                let signal = DEVIATION * taste(item) + noise as f32 * random.sample::<f32, _>(StandardNormal);
                push_number(&mut text, user as u64 + 1, b',');
                push_number(&mut text, item as u64 + 1, b',');
                if implicit {
                    push_number(&mut text, 1 + (1.5 * signal).exp().min(1e6) as u64, b',');
                } else {
                    let cents = ((MEAN + signal) * 100.0).round() as i64;
                    text.extend((cents < 0).then_some(b'-'));
                    push_number(&mut text, cents.unsigned_abs() / 100, b'.');
                    text.extend((cents.unsigned_abs() % 100 < 10).then_some(b'0'));
                    push_number(&mut text, cents.unsigned_abs() % 100, b',');
                }
                push_number(&mut text, random.random_range(TIMES), b'\n');
            }
        }
        text
    }

    /// A user's distinct items, ascending. `taken` is all false before and after.
    fn choose(
        &self,
        user: usize,
        taste: &impl Fn(usize) -> f32,
        taken: &mut [bool],
        random: &mut Xoshiro256PlusPlus,
    ) -> Vec<usize> {
        let Synth { items, ratings, implicit, .. } = *self.settings;
        let (start, end) = (self.starts[user], self.starts[user + 1]);
        // Every item is dealt to one user, so that none goes unrated.
        let dealt =
            |row| (u128::from(row) * u128::from(ratings.min(items as u64)) / u128::from(ratings)) as usize;
        let mut chosen: Vec<usize> = (dealt(start)..dealt(end)).collect();
        chosen.iter().for_each(|&item| taken[item] = true);
        while chosen.len() < (end - start) as usize {
            let mut draw = |_| {
                let item = self.draw_popular(random);
                let wanted = !taken[item] && (!implicit || taste(item) > random.random_range(0.0..1.5));
                wanted.then_some(item)
            };
            let item = (0..32).find_map(&mut draw).unwrap_or_else(|| {
                let from = random.random_range(0..items);
                (from..items)
                    .chain(0..from)
                    .find(|&item| !taken[item])
                    .expect("no row is longer than the items")
            });
            taken[item] = true;
            chosen.push(item);
        }
        chosen.iter().for_each(|&item| taken[item] = false);
        chosen.sort_unstable();
        chosen
    }
}

/// Lengths that fall as rank^(-1/2), fit the number of items and sum to the number of ratings.
fn row_lengths(&Synth { users, items, ratings, .. }: &Synth) -> Vec<u64> {
    let (least, most) = (u64::from(ratings >= users as u64), items as u64);
    let length = |scale: f64, user: usize| ((scale / (user as f64 + 1.0).sqrt()) as u64).clamp(least, most);
    let (mut low, mut high) = (0.0, (most + 1) as f64 * (users as f64).sqrt());
    for _ in 0..60 {
        let scale = (low + high) / 2.0;
        let total: u64 =
            (0..users).into_par_iter().with_min_len(1 << 14).map(|user| length(scale, user)).sum();
        *(if total <= ratings { &mut low } else { &mut high }) = scale;
    }
    let mut lengths: Vec<u64> = (0..users).map(|user| length(low, user)).collect();
    let mut missing = ratings - lengths.iter().sum::<u64>();
    while missing > 0 {
        for length in lengths.iter_mut().filter(|length| **length < most).take(missing as usize) {
            *length += 1;
            missing -= 1;
        }
    }
    lengths
}

/// A uniform number with mean 0 and variance 1.
fn unit(random: &mut Xoshiro256PlusPlus) -> f32 {
    (random.random::<f32>() - 0.5) * 12_f32.sqrt()
}

pub(super) fn push_number(text: &mut Vec<u8>, mut number: u64, after: u8) {
    let (mut digits, mut first) = ([after; 21], 20);
    while first == 20 || number > 0 {
        first -= 1;
        digits[first] = b'0' + (number % 10) as u8;
        number /= 10;
    }
    text.extend_from_slice(&digits[first..]);
}
