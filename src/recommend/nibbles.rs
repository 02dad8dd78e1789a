//! Integer dot products of one query with a block of vectors that have four bits to a number.

/// The vectors in a block.
pub const BLOCK: usize = 32;
/// The numbers of each vector that one [`Group`] holds.
pub const GROUP: usize = 8;

/// Eight numbers of each of a block's vectors. Byte `b` of a vector's four has number `b` in its
/// low half, and number `b + 4` in its high half.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Group([[u8; 4]; BLOCK]);

impl Group {
    /// Stores numbers below 16 for the vector at `place`.
    pub fn set(&mut self, place: usize, numbers: [u8; GROUP]) {
        self.0[place] = std::array::from_fn(|byte| numbers[byte] | numbers[byte + 4] << 4);
    }
}

/// Adds each vector's product with `query` to 16 times its sum, and gives a bit for each sum that
/// is then `least` or more.
#[inline(always)]
pub fn refine(groups: &[Group], query: &[[i8; GROUP]], sums: &mut [i32; BLOCK], least: i32) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has AVX2.
        return unsafe { refine_avx2(groups, query, sums, least) };
    }
    refine_portably(groups, query, sums, least)
}

fn refine_portably(groups: &[Group], query: &[[i8; GROUP]], sums: &mut [i32; BLOCK], least: i32) -> u32 {
    // Each byte's two products fit in 16 bits, and every place does the same, so this vectorises.
    sums.iter_mut().for_each(|sum| *sum *= 16);
    for (group, query) in groups.iter().zip(query) {
        for (sum, bytes) in sums.iter_mut().zip(&group.0) {
            let products = |at: usize| {
                i16::from(bytes[at] & 15) * i16::from(query[at])
                    + i16::from(bytes[at] >> 4) * i16::from(query[at + 4])
            };
            *sum += i32::from(products(0) + products(1) + products(2) + products(3));
        }
    }
    sums.iter().enumerate().fold(0, |passing, (place, &sum)| passing | u32::from(sum >= least) << place)
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn refine_avx2(groups: &[Group], query: &[[i8; GROUP]], sums: &mut [i32; BLOCK], least: i32) -> u32 {
    use bytemuck::cast;
    use std::arch::x86_64::*;
    let (half, ones) = (_mm256_set1_epi8(15), _mm256_set1_epi16(1));
    let mut totals: [__m256i; 4] = cast(*sums);
    for total in &mut totals {
        *total = _mm256_slli_epi32(*total, 4);
    }
    for (group, &query) in groups.iter().zip(query) {
        let [first, second]: [i32; 2] = cast(query);
        let (first, second) = (_mm256_set1_epi32(first), _mm256_set1_epi32(second));
        for (total, bytes) in totals.iter_mut().zip(cast::<_, [__m256i; 4]>(group.0)) {
            let low = _mm256_maddubs_epi16(_mm256_and_si256(bytes, half), first);
            let high = _mm256_maddubs_epi16(_mm256_and_si256(_mm256_srli_epi16(bytes, 4), half), second);
            *total = _mm256_add_epi32(*total, _mm256_madd_epi16(_mm256_add_epi16(low, high), ones));
        }
    }
    *sums = cast(totals);
    let mut failing = 0;
    for (at, total) in totals.into_iter().enumerate() {
        let below = _mm256_cmpgt_epi32(_mm256_set1_epi32(least), total);
        failing |= (_mm256_movemask_ps(_mm256_castsi256_ps(below)) as u32) << (8 * at);
    }
    !failing
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    #[test]
    fn both_kernels_give_the_plain_products() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut query: Vec<[i8; GROUP]> =
            (0..7).map(|_| [(); GROUP].map(|()| rng.random_range(-127..=127))).collect();
        query[0] = [127; GROUP];
        let (mut groups, mut expected) = (vec![Group::default(); query.len()], [16 * 3; BLOCK]);
        for (place, sum) in expected.iter_mut().enumerate() {
            for (group, query) in groups.iter_mut().zip(&query) {
                let numbers = [(); GROUP].map(|()| if place == 0 { 15 } else { rng.random_range(0..16) });
                group.set(place, numbers);
                *sum += numbers.iter().zip(query).map(|(&n, &q)| i32::from(n) * i32::from(q)).sum::<i32>();
            }
        }
        for kernel in [refine, refine_portably] {
            let mut sums = [3; BLOCK];
            let passing = kernel(&groups, &query, &mut sums, expected[9]);
            assert_eq!(sums, expected);
            assert!((0..BLOCK).all(|place| (passing >> place & 1 == 1) == (sums[place] >= expected[9])));
        }
    }
}
