//! Rows that cannot be used are an error with file, line and count, or are skipped and counted.

use crate::support::*;
use als_gpu::{ErrorKind, Ratings};

#[test]
fn each_kind_of_bad_row() {
    for (row, cause) in [
        (",10,3", "user id is missing"),
        ("3,,3", "item id is missing"),
        ("NULL,10,3", "user id is missing"),
        ("#N/A,10,3", "user id is missing"),
        ("3,10,", "rating is missing"),
        ("3,10,NaN", "not a finite number"),
        ("3,10,inf", "not a finite number"),
        ("3,10,1e39", "not a finite number"),
        ("3,10,4 stars", "not a finite number"),
        ("3,10", "2 fields where 3"),
        ("Total", "1 field where 3"),
        ("3,10,4,5", "4 fields where 3"),
        ("\"3,10,4", "quote"),
        ("1.23457E+18,10,4", "rounding"),
    ] {
        let text = format!("user,item,rating\n1,10,4.5\n{row}\n1,20,3\n{row}\n2,10,5\n");
        refused(&text, &["the table, line 3", cause, "2 bad rows", "--skip-bad-rows"]);
        let skipping = options(|o| o.skip_bad_rows = true);
        let ratings = read_with(&text, &skipping);
        assert_eq!((rows(&ratings), ratings.contents().skipped), (usual(), 2));
        assert_eq!(ratings.contents().users.len(), 2, "a skipped row leaves no id behind");
        mentions(notes(&text, &skipping), &["skipped 2 bad rows", "line 3"]);
    }
}

#[test]
fn cells_that_slid_sideways_are_not_read() {
    refused("1,10,4,978300760\n1,20,3,978300760\n2,5,978300760\n", &["line 3", "3 fields"]);
    refused("user,item,rating,note\nann,1,5,ok\nLee,Ann,1,5,ok\n", &["line 3", "quotes"]);
    refused("ann,1,5\n\"bob,2,4\ncy,3,3\ndee\",4,2\neve,5,1\n", &["line 2", "quote"]);
}

#[test]
fn lines_are_counted_across_blocks_and_quotes() {
    for end in ["\n", "\r\n", "\r"] {
        let text = format!("user,item,rating,note\n{}1,2,x,\n", "1,2,3,\"a\nb\"\n\n".repeat(60_000))
            .replace('\n', end);
        refused(text, &["line 180002:", "1 bad row"]);
    }
}

#[test]
fn nothing_to_read() {
    for text in ["", "\n \n", "\u{feff}", "user,item,rating\n", "# nothing\n", "[]"] {
        refused(text, &["no ratings"]);
    }
    refused_with("1,2,x\n1,3,y\n", &options(|o| o.skip_bad_rows = true), &["no row is good"]);
    let error = Ratings::read("no/such/file.csv", &options(|_| {}), &()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotFound);
    mentions(error, &["no/such/file.csv"]);
}

#[test]
fn foreign_files_are_named() {
    refused("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n", &["Git LFS"]);
    refused("\n<!DOCTYPE html>\n<p>a b</p>", &["web page"]);
    refused(b"\x28\xb5\x2f\xfd\0", &["zstd"]);
    refused(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\0\0\0\x01\0\x08\x06\0\0\0", &["not text"]);
    refused(b"\xff\xfe\0\x001\0\0\0", &["UTF-32"]);
}

#[test]
fn reading_can_be_cancelled() {
    let folder = Folder::new();
    let error = Ratings::read(folder.write("a.csv", USUAL), &options(|_| {}), &Cancelled).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Cancelled);
}
