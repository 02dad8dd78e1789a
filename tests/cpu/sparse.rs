//! Grouping and transposing equal a stable sort, on any number of threads.

use crate::case::{on_threads, rng};
use als_gpu::internals::Rows;
use proptest::{collection::vec, prelude::any, proptest, test_runner::Config, test_runner::RngSeed};
use rand::RngExt;

/// Each entry's value is its position, which shows the order of repeats.
fn sorted(shape: (usize, usize), rows: &[u32], columns: &[u32]) -> Rows {
    let mut lists = vec![Vec::new(); shape.0];
    (0..rows.len()).for_each(|at| lists[rows[at] as usize].push((columns[at], at as f32)));
    let mut expected = Rows::new(shape.1);
    for mut list in lists {
        list.sort_by_key(|entry| entry.0);
        expected.push(list);
    }
    expected
}

fn check(shape: (usize, usize), rows: &[u32], columns: &[u32]) {
    let values: Vec<f32> = (0..rows.len()).map(|at| at as f32).collect();
    let grouped = Rows::group(shape, rows, columns, &values);
    assert!(grouped == sorted(shape, rows, columns));
    assert!(grouped.transposed() == sorted((shape.1, shape.0), columns, rows));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn small_matrices(shape in (1..12usize, 1..12usize), pairs in vec(any::<(u32, u32)>(), 0..80)) {
        let (rows, columns): (Vec<u32>, Vec<u32>) =
            pairs.iter().map(|&(row, column)| (row % shape.0 as u32, column % shape.1 as u32)).unzip();
        check(shape, &rows, &columns);
    }
}

#[test]
fn large_matrices_on_any_number_of_threads() {
    for shape in [(1, 5000), (700, 90), (60_000, 3)] {
        let rng = &mut rng(shape.0);
        let mut skewed = |limit: usize| (rng.random::<f64>().powi(4) * limit as f64) as u32;
        let (rows, columns): (Vec<u32>, Vec<u32>) =
            (0..150_001).map(|_| (skewed(shape.0), skewed(shape.1))).unzip();
        for threads in [1, 2, 7] {
            on_threads(threads, || check(shape, &rows, &columns));
        }
    }
}

#[test]
fn empty_shapes() {
    for shape in [(0, 0), (0, 3), (3, 0)] {
        check(shape, &[], &[]);
    }
}

#[test]
#[should_panic(expected = "within the shape")]
fn a_column_outside_the_shape_never_reaches_a_back_end() {
    Rows::group((1, 2), &[0], &[2], &[1.0]);
}
