//! Top-K and places against the reference.

use crate::support::*;
use als_gpu::Side;
use als_gpu::internals::backend::gpu::Options;
use als_gpu::internals::backend::{Backend, Method, Queries, reference::Reference};
use als_gpu::internals::{Factors, Rows};
use rand::RngExt;

/// Small whole numbers: every score is exact, and many tie.
fn whole_numbers(len: usize, width: usize, seed: u64) -> Factors {
    let mut rng = rng(seed);
    Factors::new(width, (0..len * width).map(|_| rng.random_range(-2..=2) as f32).collect())
}

/// Lists of candidates to skip and of targets, from none to all.
fn lists(queries: usize, candidates: usize) -> (Rows, Rows) {
    let (mut rng, mut skip, mut targets) = (rng(4), Rows::new(candidates), Rows::new(candidates));
    for query in 0..queries {
        let share = [0.0, 0.1, 0.99, 1.0, 0.5][query % 5];
        let (out, kept): (Vec<u32>, Vec<u32>) = (0..candidates as u32).partition(|_| rng.random_bool(share));
        skip.push(out.into_iter().map(|candidate| (candidate, 1.0)));
        let wanted = kept.into_iter().filter(|_| rng.random_range(0..candidates) < query % 13);
        targets.push(wanted.map(|candidate| (candidate, 1.0)));
    }
    (skip, targets)
}

fn assert_same_ranking(
    gpu: &mut dyn Backend,
    (queries, candidates, width): (usize, usize, usize),
    ks: &[usize],
) {
    let mut reference = Reference::default();
    gpu.set_candidates(whole_numbers(candidates, width, 1)).unwrap();
    reference.set_candidates(whole_numbers(candidates, width, 1)).unwrap();
    let (vectors, (skip, targets)) = (whole_numbers(queries, width, 2), lists(queries, candidates));
    for &k in ks {
        let queries = Queries { vectors: &vectors, skip: &skip, k, targets: (k != 1).then_some(&targets) };
        assert!(gpu.rank(queries).unwrap() == reference.rank(queries).unwrap(), "top {k} of {candidates}");
    }
}

#[test]
fn ties_skips_and_places_match_exactly() {
    for options in [portable(), tiny(), Options { checks: true, no_subgroups: true, ..portable() }] {
        let mut gpu = open(&options);
        assert_same_ranking(&mut gpu, (70, 700, 19), &[0, 1, 10, 300, usize::MAX]);
        assert_same_ranking(&mut gpu, (6, 1, 19), &[3]);
        assert_same_ranking(&mut gpu, (0, 5, 19), &[3]);
    }
}

#[test]
fn more_candidates_than_a_part_and_the_widest_vectors() {
    let mut gpu = open(&portable());
    assert_same_ranking(&mut gpu, (7, 70_000, 1), &[10]);
    assert_same_ranking(&mut gpu, (7, 130, 513), &[10]);
}

#[test]
fn candidates_stream_under_a_cap_that_training_shares() {
    let mut gpu = open(&Options { memory: Some(40 << 10), ..tiny() });
    let problem = Problem::new(&LENGTHS[..19], 300, 16, Kind::Biased, Method::Cholesky);
    let solved = problem.solved(&mut Reference::default());
    problem.load(&mut gpu);
    gpu.solve(Side::Users, &()).unwrap();
    assert_same_ranking(&mut gpu, (40, 700, 19), &[10]);
    assert_close(&gpu.factors(Side::Users).unwrap(), &solved, "after ranking");
    problem.assert_parity(&mut gpu);
    assert!(gpu.usage().peak_memory <= 40 << 10);
}

#[test]
fn a_score_depends_on_neither_the_batch_nor_the_candidates_place() {
    let mut gpu = open(&portable());
    let candidates = random_factors(101, 19, 1);
    gpu.set_candidates(Factors::new(19, candidates.values().repeat(2))).unwrap();
    let mut top = |vectors: &Factors| {
        let skip = random_rows(&vec![0; vectors.len()], 202, 0);
        gpu.rank(Queries { vectors, skip: &skip, k: 202, targets: None }).unwrap().top
    };
    let vectors = random_factors(70, 19, 2);
    let together = top(&vectors);
    for query in [0, 37, 69] {
        assert_eq!(top(&Factors::new(19, vectors.row(query).to_vec()))[0], together[query]);
        for pair in together[query].chunks(2) {
            assert_eq!((pair[0].index + 101, pair[0].score), (pair[1].index, pair[1].score));
            let terms = vectors.row(query).iter().zip(candidates.row(pair[0].index as usize));
            approx::assert_abs_diff_eq!(pair[0].score, terms.map(|(x, y)| x * y).sum(), epsilon = 1e-5);
        }
    }
}
