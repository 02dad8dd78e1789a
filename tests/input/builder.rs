//! Ratings from a program's own data.

use crate::support::*;
use als_gpu::RatingsBuilder;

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
