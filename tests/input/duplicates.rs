//! Repeated pairs.

use crate::support::*;
use als_gpu::RatingsBuilder;
use als_gpu::internals::data::Duplicates;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use std::collections::HashMap;

#[test]
fn each_rule_by_hand() {
    for (rule, expected, seconds) in [
        (Duplicates::Latest, vec![1.0, 2.0, 8.0], vec![9, 5, 5]),
        (Duplicates::Sum, vec![5.0, 2.0, 24.0], vec![9, 5, 5]),
        (Duplicates::Keep, vec![1.0, 2.0, 16.0, 4.0, 8.0], vec![9, 5, 5, 3, 5]),
    ] {
        let (mut ratings, notes) = (read("b,x,1,9\na,x,2,5\nb,y,16,5\nb,x,4,3\nb,y,8,5\n"), Notes::default());
        assert_eq!(ratings.resolve_duplicates(rule, &notes).unwrap(), 2);
        assert_eq!(values(&ratings), expected);
        assert_eq!(times(&ratings), seconds.iter().map(|s| s * 1000).collect::<Vec<i64>>());
        mentions(notes.text(), &["2 rows repeat"]);
    }
}

#[test]
fn agrees_with_a_hash_map() {
    // The largest size takes two waves.
    for (count, sorted, threads) in [(30_000, true, 3), (30_000, false, 5), (2_200_000, false, 2)] {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(count);
        let mut column = |end: u32| (0..count).map(|_| random.random_range(0..end)).collect::<Vec<_>>();
        let (mut users, items, stamps) = (column(200), column(300), column(50));
        if sorted {
            users.sort_unstable();
        }
        let mut expected = HashMap::new();
        for row in 0..count as usize {
            let (latest, sum) = expected.entry((users[row], items[row])).or_insert((row, 0.0));
            (*latest, *sum) =
                (if stamps[row] >= stamps[*latest] { row } else { *latest }, *sum + (row % 7) as f32);
        }
        let mut expected: Vec<(usize, f32)> = expected.into_values().collect();
        expected.sort_by_key(|pair| pair.0);
        let expected: Rows = expected
            .iter()
            .map(|&(row, sum)| (users[row].to_string(), items[row].to_string(), sum))
            .collect();

        let mut builder = RatingsBuilder::default();
        for row in 0..count as usize {
            let (user, item) = (users[row].to_string(), items[row].to_string());
            builder.push_at(&user, &item, (row % 7) as f32, stamps[row].into()).unwrap();
        }
        let mut ratings = builder.finish().unwrap();
        assert_eq!(ratings.summary().duplicates, count as usize - expected.len());
        let repeats = on_threads(threads, || ratings.resolve_duplicates(Duplicates::Sum, &())).unwrap();
        assert_eq!(repeats, count as usize - expected.len());
        assert!(rows(&ratings) == expected);
    }
}

#[test]
fn failures_change_nothing() {
    let mut huge = read("a,x,3e38\na,x,3e38\n");
    mentions(huge.resolve_duplicates(Duplicates::Sum, &()).unwrap_err(), &["\"a\"", "\"x\"", "too large"]);
    assert_eq!(values(&huge), [3e38, 3e38]);

    let undated =
        |second| read(format!("user,item,rating,date\na,x,1,01/02/2024\na,x,{second},02/01/2024\n"));
    mentions(
        undated(2).resolve_duplicates(Duplicates::Latest, &()).unwrap_err(),
        &["--date-format", "--columns"],
    );
    assert_eq!(undated(1).resolve_duplicates(Duplicates::Latest, &()).unwrap(), 1);
    assert_eq!(undated(2).resolve_duplicates(Duplicates::Sum, &()).unwrap(), 1);
}
