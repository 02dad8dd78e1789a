//! Generated data.

use crate::support::*;
use als_gpu::internals::data::{Duplicates, Synth};
use als_gpu::{ErrorKind, Ratings};

fn generate(synth: &Synth) -> Ratings {
    let folder = Folder::new();
    synth.write(folder.path(), &()).unwrap();
    load(folder.path())
}

#[test]
fn the_sizes_are_exact() {
    for (users, items, count) in
        [(300, 2000, 9000), (40, 30, 1200), (1, 1, 1), (50, 20, 50), (3, 70_000, 200_000)]
    {
        for implicit in [false, true] {
            let mut ratings = generate(&Synth { users, items, ratings: count, implicit, ..Synth::default() });
            assert_eq!(ratings.resolve_duplicates(Duplicates::Keep, &()).unwrap(), 0);
            let contents = ratings.contents();
            assert_eq!(
                (contents.users.len(), contents.items.len(), times(&ratings).len()),
                (users, items, count as usize)
            );
            assert_eq!(titles(&ratings).into_iter().collect::<std::collections::HashSet<_>>().len(), items);
            assert!(!implicit || values(&ratings).iter().all(|&count| count >= 1.0 && count.fract() == 0.0));
        }
    }
}

#[test]
fn rows_are_skewed_and_only_the_seed_matters() {
    let synth = Synth { users: 4000, items: 3000, ratings: 150_000, ..Synth::default() };
    let ratings = on_threads(1, || generate(&synth));
    assert!(rows(&ratings) == rows(&on_threads(3, || generate(&synth))));
    assert!(rows(&ratings) != rows(&generate(&Synth { seed: 2, ..synth })));
    for side in [&ratings.contents().entries.users, &ratings.contents().entries.items] {
        let mut sorted = side.clone();
        sorted.sort_unstable();
        let mut lengths: Vec<usize> = sorted.chunk_by(|a, b| a == b).map(<[u32]>::len).collect();
        lengths.sort_unstable();
        assert!(lengths[lengths.len() - 1] > 20 * lengths[lengths.len() / 2]);
    }
}

#[test]
fn without_noise_the_matrix_has_the_planted_rank() {
    let full = values(&generate(&Synth {
        users: 9,
        items: 9,
        ratings: 81,
        rank: 1,
        noise: 0.0,
        ..Synth::default()
    }));
    let at = |user: usize, item: usize| full[9 * user + item] - 3.0;
    assert!(full.iter().any(|value| (value - 3.0).abs() > 0.5));
    for (user, item) in (1..9).flat_map(|user| (1..9).map(move |item| (user, item))) {
        // Each of the four is at most 2.1, and is rounded by at most 0.005.
        assert!(
            (at(user, item) * at(user - 1, item - 1) - at(user, item - 1) * at(user - 1, item)).abs() < 0.043
        );
    }
}

#[test]
fn nothing_is_overwritten_or_left_half_done() {
    let folder = Folder::new();
    assert_eq!(Synth::default().write(folder.path(), &Cancelled).unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
    let path = folder.write("movies.csv", "mine");
    mentions(Synth::default().write(folder.path(), &()).unwrap_err(), &["already exists"]);
    assert_eq!(std::fs::read(path).unwrap(), b"mine");
    let crowded = Synth { users: 2, items: 3, ratings: 7, ..Synth::default() };
    mentions(crowded.write(folder.path(), &()).unwrap_err(), &["--ratings", "6"]);
}

#[test]
fn the_sample_is_what_its_readme_says() {
    let sample = load(concat!(env!("CARGO_MANIFEST_DIR"), "/data"));
    let fresh = generate(&Synth {
        users: 400,
        items: 200,
        ratings: 12_000,
        rank: 4,
        trends: true,
        ..Synth::default()
    });
    assert!(rows(&sample) == rows(&fresh) && titles(&sample) == titles(&fresh));
}
