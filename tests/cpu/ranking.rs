//! Top-K and places against the reference.

use crate::case::{gaussian, levels, on_threads, rng};
use als_gpu::internals::backend::{Backend, Queries, Ranked, cpu::Cpu, reference::Reference};
use als_gpu::internals::{Factors, Rows};
use approx::assert_abs_diff_eq;
use rand::{RngExt, rngs::SmallRng};

/// Small whole numbers, whose products are exact in any order and often tie.
fn whole(rng: &mut SmallRng, len: usize, width: usize) -> Factors {
    Factors::new(width, (0..len * width).map(|_| rng.random_range(-2..=2) as f32).collect())
}

/// For each query, candidates to skip (some twice) and targets: from none of them to all.
fn skips_and_targets(rng: &mut SmallRng, queries: usize, candidates: usize) -> (Rows, Rows) {
    let (mut skip, mut targets) = (Rows::new(candidates), Rows::new(candidates));
    for query in 0..queries {
        let (skipped, wanted) = ([0.1, 0.0, 0.9, 1.0][query % 4], [0.02, 0.6, 0.0, 1.0, 0.1][query % 5]);
        let (out, kept): (Vec<u32>, Vec<u32>) =
            (0..candidates as u32).partition(|_| rng.random_bool(skipped));
        skip.push(out.iter().flat_map(|&index| std::iter::repeat_n((index, 1.0), 1 + index as usize % 2)));
        targets.push(kept.into_iter().filter(|_| rng.random_bool(wanted)).map(|index| (index, 1.0)));
    }
    (skip, targets)
}

fn rank(mut backend: impl Backend, candidates: &Factors, queries: Queries<'_>) -> Ranked {
    backend.set_candidates(candidates.clone()).unwrap();
    backend.rank(queries).unwrap()
}

#[test]
fn lists_places_and_ties_match_the_reference_exactly() {
    for (count, len, width) in [(1, 1, 1), (0, 9, 2), (7, 25, 3), (53, 384, 8), (19, 1001, 51), (3, 70, 513)]
    {
        let rng = &mut rng(len);
        let (vectors, candidates) = (whole(rng, count, width), whole(rng, len, width));
        let (skip, targets) = skips_and_targets(rng, count, len);
        for (k, targets) in [(0, Some(&targets)), (1, None), (10, Some(&targets)), (usize::MAX, None)] {
            let queries = Queries { vectors: &vectors, skip: &skip, k, targets };
            let expected = rank(Reference::default(), &candidates, queries);
            for level in levels() {
                assert!(
                    rank(Cpu::with_level(level), &candidates, queries) == expected,
                    "{level:?}, {len}, k {k}"
                );
            }
        }
    }
}

#[test]
fn rounded_scores_agree_between_lists_places_batches_and_threads() {
    let rng = &mut rng(1);
    let (vectors, candidates) = (gaussian(rng, 103, 50), gaussian(rng, 900, 50));
    let (skip, targets) = skips_and_targets(rng, 103, 900);
    let queries = Queries { vectors: &vectors, skip: &skip, k: 900, targets: Some(&targets) };
    let expected = rank(Reference::default(), &candidates, queries);
    for level in levels() {
        let found = on_threads(3, || rank(Cpu::with_level(level), &candidates, queries));
        assert!(found == on_threads(1, || rank(Cpu::with_level(level), &candidates, queries)));
        let mut places = found.places.iter();
        for (query, top) in found.top.iter().enumerate() {
            assert_eq!(top.len(), expected.top[query].len());
            for (hit, expected) in top.iter().zip(&expected.top[query]) {
                assert_abs_diff_eq!(hit.score, expected.score, epsilon = 1e-6);
            }
            for &target in targets.row(query).0 {
                assert_eq!(top[*places.next().unwrap() as usize].index, target);
            }
            let (alone, mut skipped) = (Factors::new(50, vectors.row(query).to_vec()), Rows::new(900));
            skipped.push(skip.entries(query));
            let single = Queries { vectors: &alone, skip: &skipped, k: 5, targets: None };
            assert_eq!(rank(Cpu::with_level(level), &candidates, single).top[0], top[..top.len().min(5)]);
        }
    }
}

#[test]
fn infinite_scores_are_ranked_like_any_other() {
    let (vectors, candidates) =
        (Factors::new(1, vec![1e30]), Factors::new(1, vec![-1e30, 1e30, 0.0, -1e30, 1e30]));
    let (mut skip, mut targets) = (Rows::new(5), Rows::new(5));
    skip.push([]);
    targets.push((0..5).map(|index| (index, 1.0)));
    for k in [1, 4, 5] {
        let queries = Queries { vectors: &vectors, skip: &skip, k, targets: Some(&targets) };
        for level in levels() {
            assert_eq!(
                rank(Cpu::with_level(level), &candidates, queries),
                rank(Reference::default(), &candidates, queries)
            );
        }
    }
}
