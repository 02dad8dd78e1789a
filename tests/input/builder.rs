//! Ratings from a program's own data.

use crate::support::*;
use als_gpu::internals::data::{Texts, Times};
use als_gpu::{Ratings, RatingsBuilder};

#[test]
fn the_builder_sorts_ids_and_keeps_rows() {
    let mut builder = RatingsBuilder::default();
    builder.push_at("b", "10", 1.0, 5).unwrap();
    builder.push_at("7", "007", 2.0, 6).unwrap();
    assert!(builder.push_at("", "1", 1.0, 7).is_err() && builder.push("c", "1", f32::NAN).is_err());
    builder.push_at("b", "9", 3.0, 8).unwrap();
    builder.title("10", "Ten");
    builder.title("11", "Unrated");
    let ratings = builder.finish().unwrap();
    assert_eq!(rows(&ratings), owned(&[("b", "10", 1.0), ("7", "007", 2.0), ("b", "9", 3.0)]));
    assert_eq!(ratings.contents().items.iter().collect::<Vec<_>>(), ["9", "10", "007"]);
    assert_eq!((times(&ratings), titles(&ratings)), (vec![5, 6, 8], vec!["", "Ten", ""]));
    assert!(RatingsBuilder::default().finish().is_err());
}

#[test]
fn codes_are_checked_and_labels_tidied() {
    let side = |codes: &[u32]| (["b", "unused", "a", "b", ""].iter().collect::<Texts>(), codes.to_vec());
    let ratings = Ratings::from_codes(side(&[0, 2, 3]), side(&[2, 2, 0]), None, Times::Absent).unwrap();
    assert_eq!(rows(&ratings), owned(&[("b", "a", 1.0), ("a", "a", 1.0), ("b", "b", 1.0)]));
    assert_eq!(ratings.contents().users.iter().collect::<Vec<_>>(), ["a", "b"]);
    let refusal =
        |users, values, times| Ratings::from_codes(side(users), side(&[0]), values, times).unwrap_err();
    mentions(refusal(&[5], None, Times::Absent), &["rating 1 has no user"]);
    mentions(refusal(&[4], None, Times::Absent), &["empty user id"]);
    mentions(refusal(&[0, 0], None, Times::Absent), &["differ in length"]);
    mentions(refusal(&[0], None, Times::Known(Vec::new())), &["0 times"]);
    mentions(refusal(&[0], Some(vec![f32::INFINITY]), Times::Absent), &["not a finite number"]);
}
