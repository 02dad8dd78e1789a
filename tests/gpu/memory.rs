//! Caps, running out of memory, and the same bits whatever the plan.

use crate::support::*;
use als_gpu::ErrorKind;
use als_gpu::Side;
use als_gpu::internals::Rows;
use als_gpu::internals::backend::gpu::{Fault, Limits, Options};
use als_gpu::internals::backend::{Backend, Method, Queries, reference::Reference};
use std::path::Path;

/// MovieLens 100K from `ALS_GPU_DATA_DIR`, or without it a random matrix of about that shape.
fn ml_100k() -> Rows {
    let Some(folder) = std::env::var_os("ALS_GPU_DATA_DIR") else {
        return random_rows(&(0..943).map(|row| 20 + 900 / (1 + row % 55)).collect::<Vec<_>>(), 1682, 1);
    };
    let text = std::fs::read_to_string(Path::new(&folder).join("ml-100k/u.data")).unwrap();
    let column = |at| text.lines().map(move |line| line.split('\t').nth(at).unwrap().parse::<u32>().unwrap());
    let [users, items] = [0, 1].map(|at| column(at).map(|id| id - 1).collect::<Vec<_>>());
    Rows::group((943, 1682), &users, &items, &column(2).map(|value| value as f32).collect::<Vec<_>>())
}

#[test]
fn ml_100k_at_rank_16_in_512_kib() {
    let mut gpu = open(&Options { memory: Some(512 << 10), ..portable() });
    let mut reference = Reference::default();
    for (width, kind) in [(17, Kind::Biased), (16, Kind::Implicit)] {
        let problem = Problem::of(ml_100k(), width, kind, Method::Cholesky);
        let [got, expected] = [&mut gpu as &mut dyn Backend, &mut reference].map(|backend| {
            problem.load(backend);
            [Side::Items, Side::Users].map(|side| {
                assert!(backend.solve(side, &()).unwrap().is_empty());
                backend.factors(side).unwrap().into_owned()
            })
        });
        assert_close(&got[0], &expected[0], "items");
        assert_close(&got[1], &expected[1], "users");
    }
    assert!(gpu.usage().peak_memory <= 512 << 10);
}

/// From everything on the device, through streamed ratings and split matrices, to vectors on the host.
#[test]
fn the_bits_depend_on_neither_the_run_nor_the_memory() {
    let limits = Limits { piece: 32, ..Limits::PORTABLE };
    let mut gpus = [
        (None, limits.binding),
        (None, limits.binding),
        (None, 16 << 10),
        (Some(80 << 10), limits.binding),
        (Some(40 << 10), limits.binding),
        (Some(22 << 10), limits.binding),
    ]
    .map(|(memory, binding)| {
        (memory, open(&Options { memory, limits: Limits { binding, ..limits }, ..portable() }))
    });
    for (method, kind) in METHODS.into_iter().zip([Kind::Implicit, Kind::Biased, Kind::Implicit]) {
        let problem = Problem::new(&[0, 1, 33, 129, 17, 700, 64], 300, 16, kind, method);
        let expected = problem.trained(&mut gpus[0].1);
        for (memory, gpu) in &mut gpus[1..] {
            assert!(problem.trained(gpu) == expected, "{method:?} in {memory:?}");
            assert!(gpu.usage().peak_memory <= memory.unwrap_or(u64::MAX));
        }
    }
}

/// Under a cap, pieces share one slot and runs of rows end in the middle of them. The matrices span several blocks.
#[test]
fn sums_over_a_side_are_right_and_depend_on_neither_the_run_nor_the_memory() {
    let problem = Problem::new(&[3], 700, 70, Kind::Biased, Method::Cholesky).with_prior(false, false);
    let sums = |backend: &mut dyn Backend| {
        problem.load(backend);
        let [whole, diagonal] = [true, false].map(|whole| backend.moments(Side::Items, whole).unwrap());
        let gram = backend.gram(Side::Items).unwrap();
        [
            gram,
            whole.cross.into_iter().collect(),
            whole.scatter.into_iter().collect(),
            diagonal.scatter.diag().to_vec(),
        ]
    };
    let limits = Limits { piece: 32, ..Limits::PORTABLE };
    let found = sums(&mut open(&Options { limits, ..portable() }));
    for (found, expected) in found.iter().zip(sums(&mut Reference::default())) {
        let size = expected.iter().fold(0.0, |most: f64, number| most.max(number.abs()));
        approx::assert_abs_diff_eq!(found[..], expected[..], epsilon = 1e-5 * size);
    }
    for memory in [None, Some(500 << 10), Some(180 << 10)] {
        assert!(sums(&mut open(&Options { memory, limits, ..portable() })) == found, "in {memory:?}");
    }
}

#[test]
fn ratings_and_factors_are_sent_once() {
    let mut gpu = open(&portable());
    let rows = random_rows(&[300; 200], 300, 1);
    let first = Problem::of(rows.clone(), 16, Kind::Plain, Method::Cholesky);
    first.trained(&mut gpu);
    let (ratings, sent) = (2 * 8 * 60_000, gpu.usage().traffic.uploaded);
    assert!((ratings..ratings * 11 / 10).contains(&sent), "{sent}");

    // As `tune` does: the same rows, at another rank.
    Problem { rows: first.rows, ..Problem::of(rows, 2, Kind::Plain, Method::Cholesky) }.trained(&mut gpu);
    assert!(gpu.usage().traffic.uploaded - sent < ratings / 10);
}

#[test]
fn running_out_of_memory_shrinks_the_plan_and_changes_nothing() {
    let problem = Problem::new(&LENGTHS, 4200, 16, Kind::Implicit, Method::Cholesky);
    let (vectors, skip) = (random_factors(64, 16, 1), random_rows(&[3; 64], 4200, 1));
    let run = |fault| {
        let mut gpu = open(&Options { fault, ..portable() });
        let bits = problem.trained(&mut gpu);
        gpu.set_candidates(problem.factors[1].clone()).unwrap();
        let ranked = gpu.rank(Queries { vectors: &vectors, skip: &skip, k: 5, targets: None }).unwrap();
        ((bits, ranked), gpu.usage().peak_memory)
    };
    let (expected, wanted) = run(None);
    for capacity in [450 << 10, 150 << 10] {
        assert!(wanted > 2 * capacity);
        assert!(run(Some(Fault::OutOfMemory(capacity))).0 == expected);
    }
}

#[test]
fn too_little_memory_is_an_error_with_the_figure() {
    let refusal = |options: Options| {
        let mut gpu = open(&options);
        Problem::new(&[3], 10, 513, Kind::Biased, Method::Cholesky).load(&mut gpu);
        let error = gpu.solve(Side::Users, &()).unwrap_err();
        (error.kind(), spelled(&error))
    };
    let (kind, message) = refusal(Options { memory: Some(1 << 20), ..portable() });
    assert!(kind == ErrorKind::Limit && message.contains("--gpu-memory is 1.00 MiB"), "{message}");
    assert!(message.contains("needs 3.1"), "{message}");
    let (kind, message) = refusal(Options { fault: Some(Fault::OutOfMemory(1 << 20)), ..portable() });
    assert!(kind == ErrorKind::Device && message.contains("out of memory"), "{message}");
    let (kind, message) = refusal(tiny());
    assert!(kind == ErrorKind::Device && message.contains("allows 384.00 KiB"), "{message}");
}
