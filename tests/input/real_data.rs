//! The public sets. `scripts/test` runs this when `ALS_GPU_DATA_DIR` is set.

use crate::support::*;
use als_gpu::internals::data::Duplicates;

#[test]
#[ignore = "SKIPPED: needs the public data sets in ALS_GPU_DATA_DIR"]
fn sizes_and_titles() {
    let folder =
        std::path::PathBuf::from(std::env::var_os("ALS_GPU_DATA_DIR").expect("set ALS_GPU_DATA_DIR"));
    for (name, sizes, accented) in [
        ("ml-100k", [100_000, 943, 1682], false),
        ("ml-100k/u1.base", [80_000, 943, 1650], false),
        ("ml-1m", [1_000_209, 6040, 3706], true),
        ("movietweetings-100k", [100_000, 16_554, 10_506], true),
        ("lastfm-2k", [92_834, 1892, 17_632], true),
    ] {
        let mut ratings = load(folder.join(name));
        assert_eq!(ratings.resolve_duplicates(Duplicates::Latest, &()).unwrap(), 0, "{name}");
        let contents = ratings.contents();
        assert_eq!([contents.entries.len(), contents.users.len(), contents.items.len()], sizes, "{name}");
        let titles = titles(&ratings);
        assert_eq!(titles.iter().filter(|title| !title.is_empty()).count(), sizes[2], "{name}");
        assert!(!accented || titles.iter().any(|title| title.contains('ö')), "{name}");
    }
}

#[test]
#[ignore = "SKIPPED: needs the public data sets in ALS_GPU_DATA_DIR"]
fn lists() {
    let folder =
        std::path::PathBuf::from(std::env::var_os("ALS_GPU_DATA_DIR").expect("set ALS_GPU_DATA_DIR"));
    for (name, pairs) in [("gowalla/train.txt", 810_128), ("gowalla/test.txt", 217_242)] {
        let read = |layout| als_gpu::Ratings::read(folder.join(name), &options(|o| o.layout = layout), &());
        mentions(read(None).unwrap_err(), &["--layout lists"]);
        assert_eq!(read(Some(als_gpu::Layout::Lists)).unwrap().summary().ratings, pairs);
    }
}
