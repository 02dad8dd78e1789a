//! Turning ids into `u32` codes as they are read, and codes into indices at the end.
//!
//! A small whole number in its usual spelling is its own code, so most files need no hashing.
//! Any other id is kept as text, and its code is [`FIRST_TEXT`] plus its order of arrival.

use crate::error::{Result, bail, grouped};
use crate::ids::{Ids, Texts};
use crate::system::limits::{MAX_IDS, check_memory};
use hashbrown::{DefaultHashBuilder, HashTable};
use rayon::prelude::*;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The code of the first id that is kept as text.
pub(super) const FIRST_TEXT: u32 = 100_000_000;

/// The code of an id that is its own. `007` is not, since it must not become `7`.
#[inline]
pub(super) fn own_code(id: &[u8]) -> Option<u32> {
    if !matches!(id, [_] | [b'1'..=b'9', ..]) || id.len() > 8 {
        return None;
    }
    id.iter().try_fold(0, |n, byte| byte.is_ascii_digit().then(|| n * 10 + u32::from(byte - b'0')))
}

/// The ids that are kept as text.
#[derive(Debug, Default)]
pub(super) struct Interner {
    texts: Texts,
    table: HashTable<u32>,
    hasher: DefaultHashBuilder,
    /// The size in bytes up to which memory is known to suffice.
    checked: usize,
}

impl Interner {
    /// The code that the next new id will get.
    pub fn next_code(&self) -> u32 {
        FIRST_TEXT + self.texts.len() as u32
    }

    pub fn texts(&self) -> &Texts {
        &self.texts
    }

    /// The code of an id that was added as text.
    #[inline]
    pub fn find(&self, id: &str) -> Option<u32> {
        let at = self.table.find(self.hasher.hash_one(id), |&at| self.texts.get(at as usize) == id)?;
        Some(FIRST_TEXT + at)
    }

    /// The code of `id`, which is added if it is new.
    pub fn add(&mut self, id: &str) -> Result<u32> {
        if let Some(code) = own_code(id.as_bytes()).or_else(|| self.find(id)) {
            return Ok(code);
        }
        if self.texts.len() >= MAX_IDS {
            return too_many_ids();
        }
        if self.bytes() > self.checked.max(1 << 20) {
            // Text, offsets and table may each double before the next check.
            self.checked = self.bytes() / 2 * 3;
            check_memory(2 * self.bytes() as u64, "keeping the ids")?;
        }
        let (code, Self { texts, table, hasher, .. }) = (self.next_code(), self);
        table.insert_unique(hasher.hash_one(id), code - FIRST_TEXT, |&at| {
            hasher.hash_one(texts.get(at as usize))
        });
        texts.push(id);
        Ok(code)
    }

    fn bytes(&self) -> usize {
        self.texts.parts().0.len() + 16 * self.texts.len()
    }

    /// Sorts the ids, and replaces each of `codes` by its id's index among them.
    pub fn finish(self, codes: &mut [u32]) -> Result<Ids> {
        let numbers = NumberSet::of(codes)?;
        if numbers.members.len() + self.texts.len() > MAX_IDS {
            return too_many_ids();
        }
        check_memory((3 * self.bytes() + 72 * numbers.members.len()) as u64, "sorting the ids")?;
        let (mut texts, first_number) = (self.texts, self.table.len());
        drop(self.table);
        numbers.members.iter().for_each(|number| texts.push(&number.to_string()));
        let chunks = codes.par_chunks_mut(1 << 15);
        if first_number == 0 {
            match numbers.table() {
                Some(ranks) => {
                    chunks.for_each(|chunk| chunk.iter_mut().for_each(|code| *code = ranks[*code as usize]))
                }
                None => {
                    chunks.for_each(|chunk| chunk.iter_mut().for_each(|code| *code = numbers.rank(*code)))
                }
            }
            return Ok(Ids::from_sorted(texts).expect("numeric order is id order"));
        }
        let (ids, indices) = Ids::sort(&texts);
        let index = |code: u32| match code.checked_sub(FIRST_TEXT) {
            Some(at) => indices[at as usize],
            None => indices[first_number + numbers.rank(code) as usize],
        };
        chunks.for_each(|chunk| chunk.iter_mut().for_each(|code| *code = index(*code)));
        Ok(ids)
    }
}

fn too_many_ids<T>() -> Result<T> {
    bail!(Limit, "there are more than {} distinct users or items, which is the limit", grouped(MAX_IDS))
}

/// The ids that are their own codes.
struct NumberSet {
    members: Vec<u32>,
    /// A bitmap of them, with the count of members before each word. It is empty where the
    /// numbers are so thinly spread that searching costs less.
    words: Vec<(u64, u32)>,
}

impl NumberSet {
    fn of(codes: &[u32]) -> Result<Self> {
        // In signed numbers the baseline x86 instructions can vectorise this.
        let own_end = |&code: &u32| if code < FIRST_TEXT { code as i32 + 1 } else { 0 };
        let ends = codes.par_chunks(1 << 15).map(|chunk| chunk.iter().map(own_end).fold(0, i32::max));
        let end = ends.max().unwrap_or(0) as usize;
        if end / 1024 > codes.len() {
            let mut members: Vec<u32> = codes.iter().copied().filter(|&code| code < FIRST_TEXT).collect();
            members.sort_unstable();
            members.dedup();
            return Ok(Self { members, words: Vec::new() });
        }
        check_memory((end / 2 + 8 * end.min(codes.len())) as u64, "sorting the ids")?;
        let bits: Vec<AtomicU64> = (0..end.div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
        codes.par_chunks(1 << 15).for_each(|chunk| {
            let bits = bits.as_slice();
            for &code in chunk {
                // `FIRST_TEXT` is a multiple of 64, so the codes of texts are past the last word.
                let bit = 1 << (code % 64);
                if let Some(word) = bits.get(code as usize / 64)
                    && word.load(Relaxed) & bit == 0
                {
                    word.fetch_or(bit, Relaxed);
                }
            }
        });
        let mut set = Self { members: Vec::new(), words: Vec::with_capacity(bits.len()) };
        for (mut word, first) in bits.into_iter().map(AtomicU64::into_inner).zip((0..).step_by(64)) {
            set.words.push((word, set.members.len() as u32));
            while word != 0 {
                set.members.push(first + word.trailing_zeros());
                word &= word - 1;
            }
        }
        Ok(set)
    }

    /// Every member's rank by its value, if that table is small enough to stay in cache.
    fn table(&self) -> Option<Vec<u32>> {
        let mut ranks = vec![0; *self.members.last().filter(|&&last| last < 1 << 18)? as usize + 1];
        self.members.iter().zip(0..).for_each(|(&member, rank)| ranks[member as usize] = rank);
        Some(ranks)
    }

    /// How many members are less than `number`.
    #[inline]
    fn rank(&self, number: u32) -> u32 {
        match self.words.get(number as usize / 64) {
            Some((word, before)) => before + (word & ((1 << (number % 64)) - 1)).count_ones(),
            None => self.members.partition_point(|&member| member < number) as u32,
        }
    }
}
