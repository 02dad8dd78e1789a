//! Small files that were once refused or misread.

use crate::support::*;
use als_gpu::{Layout, Ratings, ReadOptions};

fn case(name: &str, options: &ReadOptions) -> als_gpu::Result<Ratings> {
    Ratings::read(fixture(name), options, &())
}

#[test]
fn each_is_read_with_the_option_that_its_refusal_names() {
    let wide = options(|o| (o.layout, o.missing) = (Some(Layout::Wide), Some("0".into())));
    let events = options(|o| o.event_weights = Some("pv=1,cart=2,buy=5".into()));
    let several = "Consumer_ID,Restaurant_ID,Overall_Rating";
    for (name, hint, options, expected) in [
        ("category-in-third-column.csv", "--columns 1,2,-,5 ", columns("1,2,-,5"), [6, 3, 3, 6]),
        ("category-in-third-column.csv", "--event-weights buy=1,cart=1,pv=1", events, [6, 3, 3, 11]),
        ("time-in-second-column.csv", "--columns 1,3,-,2 ", columns("1,3,-,2"), [6, 3, 3, 6]),
        ("small-pivot.csv", "--layout wide, with --missing 0", wide, [13, 5, 4, 36]),
        ("adjacency.txt", "--layout lists", options(|o| o.layout = Some(Layout::Lists)), [17, 5, 5, 17]),
        ("several-ratings.csv", &format!("--columns {several} "), columns(several), [3, 2, 2, 3]),
    ] {
        mentions(case(name, &ReadOptions::default()).unwrap_err(), &[name, hint]);
        let ratings = case(name, &options).unwrap();
        let (summary, sum) = (ratings.summary(), values(&ratings).iter().sum::<f32>());
        assert_eq!([summary.ratings, summary.users, summary.items, sum as usize], expected, "{name}");
    }
    let hinted = options(|o| (o.columns, o.skip_bad_rows) = (Some("1,2".into()), true));
    mentions(case("adjacency.txt", &hinted).unwrap_err(), &["--layout lists"]);
}

#[test]
fn containers_are_read() {
    for (name, count, mean) in [
        ("sparse.npz", 3, 4.0),
        ("ratings.feather", 3, 3.0),
        ("brotli.parquet", 3, 3.0),
        ("decimal256.parquet", 3, 3.0),
        ("two-files.zip/shop_ratings.csv", 2, 3.0),
    ] {
        let summary = case(name, &ReadOptions::default()).unwrap().summary();
        assert_eq!((summary.ratings, summary.mean), (count, mean), "{name}");
    }
    let refusal = |name| case(name, &ReadOptions::default()).unwrap_err();
    mentions(refusal("two-files.zip"), &["several files", "two-files.zip/shop_"]);
    mentions(refusal("two-files.zip/shop.csv"), &["no member", "shop_views.csv"]);
    let users = rows(&case("partitioned-by-user", &ReadOptions::default()).unwrap());
    assert_eq!((&*users[0].0, &*users.last().unwrap().0), ("1", "2"));
}

/// What training says of the ratings as stars.
fn training_notes(ratings: Ratings) -> String {
    let (mut training, notes) = (quick(false), Notes::default());
    training.split = None;
    als_gpu::train(ratings, &training, &notes).unwrap();
    als_gpu::Spelling::Command.apply(&notes.text())
}

#[test]
fn a_code_for_not_rated_is_named_and_not_taken_for_counts() {
    let notes = training_notes(case("unrated-code.csv", &ReadOptions::default()).unwrap());
    assert!(notes.contains("20% of the ratings are -1") && notes.contains("--missing -1"), "{notes}");
    assert!(!notes.contains("--implicit"), "{notes}");
    let without = case("unrated-code.csv", &options(|o| o.missing = Some("-1".into()))).unwrap();
    assert_eq!((without.summary().ratings, without.summary().min), (800, 2.0));
    assert!(!training_notes(without).contains("--missing"));
}

#[test]
fn quantities_fitted_as_stars_get_the_advice() {
    let quantities: String =
        (0..400).map(|n| format!("{},{},{}\n", n / 10, n % 23, 1 + (n + 1_u32).trailing_zeros())).collect();
    let notes = training_notes(read(quantities));
    assert!(notes.contains("look like counts") && notes.contains("--implicit"), "{notes}");
}
