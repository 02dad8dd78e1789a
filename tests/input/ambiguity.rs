//! Files that can be read in two ways: the message names the flag, and the flag settles it.

use crate::support::*;

#[test]
fn decimal_marks_are_settled_by_the_whole_file() {
    let read_values =
        |cells: &[&str]| values(&read(cells.iter().map(|cell| format!("1;2;{cell}\n")).collect::<String>()));
    assert_eq!(read_values(&["1.234", "4,5"]), [1234.0, 4.5]);
    assert_eq!(read_values(&["1,234", "4.5"]), [1234.0, 4.5]);
    assert_eq!(read_values(&["1,234", "0,125"]), [1.234, 0.125]);
    assert_eq!(read_values(&["-999,999", "1,234,567"]), [-999_999.0, 1_234_567.0]);
    assert_eq!(read_values(&["1.234,5", "1\u{a0}234,5", "1,5E+2", "−2"]), [1234.5, 1234.5, 150.0, -2.0]);
    assert_eq!(values(&read("1,2,3.125\n1,3,400\n")), [3.125, 400.0]);
    let late = format!("1;2;1.234\n{}1;2;0,5\n", "1;2;7\n".repeat(100_000));
    assert_eq!(values(&read(late))[0], 1234.0);
}

#[test]
fn an_open_decimal_mark_is_asked_about() {
    for text in ["1;2;7\n1;3;1.234\n", "1\t2\t700\n1\t3\t1.234\n", "1,2,7\n1,3,\"1,234\"\n"] {
        refused(text, &["line 2", "--decimal"]);
        let second = |mark| values(&read_with(text, &options(|o| o.decimal = Some(mark))))[1];
        let (same, other) = if text.contains("1.234") { ('.', ',') } else { (',', '.') };
        assert_eq!((second(same), second(other)), (1.234, 1234.0));
    }
    refused_with("1;2;4.5\n", &options(|o| o.decimal = Some(',')), &["\"4.5\""]);
}

#[test]
fn doubtful_columns_are_asked_about() {
    for (text, cause, settled) in [
        ("user,artist_id,track_id,plays\n1,7,10,4.5\n", "could both be the item", "user,track_id,plays"),
        ("user,item,age\n1,10,4.5\n", "may or may not be the rating", "rating=age"),
        ("user,item,my_score,score\n1,10,4.5,8\n", "could both be the rating", "rating=my_score"),
        ("rating,a,b\n4.5,1,10\n", "no user column", "A,B,Rating"),
        ("0,1,10,4.5\n1,1,20,3\n2,2,10,5\n", "counts the rows", "2,3,4"),
        ("1,4.5,10\n1,3,20\n", "fractions", "user,rating,item"),
        ("2020-01-01,4.5,10,1\n", "dates", "4,3,2"),
        ("1,10,4.5,0,0,0,0\n", "matrix", "1,2,3"),
    ] {
        refused(text, &[cause, "--columns"]);
        assert_eq!(rows(&read_with(text, &columns(settled)))[0], usual()[0], "{text}");
    }
    refused("1,10,4,5\n1,20,3,0\n", &["decimal comma"]);
    refused("user,rating,date\n1,4,2020-01-01\n", &["no item column"]);
    refused("1:10:4\n1:20:3\n", &["--delimiter"]);
    refused("a::1,b::2,5\na::2,b::3,4\n", &["--delimiter"]);
    assert_eq!(
        values(&read_with("1:10:4\n1:20:3\n", &options(|o| o.delimiter = Some(":".into())))),
        [4.0, 3.0]
    );
    assert_eq!(values(&read_with("user,item,age\n1,10,31\n", &columns("user,item"))), [1.0]);
}

#[test]
fn an_index_with_gaps_is_not_taken_for_the_users() {
    let table = |row: &dyn Fn(usize) -> String| (0..90).map(|n| row(n) + "\n").collect::<String>();
    let (filtered, shuffled) = (|n: usize| 3 * n / 2, |n: usize| n * 37 % 101);
    let (user, item, rating) = (|n: usize| n % 7, |n: usize| 100 + n % 41, |n: usize| 1 + n % 5);
    for (text, settled) in [
        (table(&|n| format!("{},{},{}", filtered(n), user(n), item(n))), "2,3"),
        (table(&|n| format!("{},{},{},{}", shuffled(n), user(n), item(n), rating(n))), "2,3,4"),
        (table(&|n| format!("{},{},{},{},1400000000", filtered(n), user(n), item(n), rating(n))), "2,3,4,5"),
    ] {
        refused(&text, &["may be an index", "--columns"]);
        assert_eq!(read_with(&text, &columns(settled)).summary().users, 7);
    }
    // Users who happen to differ are no index.
    for text in [
        table(&|n| format!("{},{},{}", filtered(n), item(n), rating(n))),
        table(&|n| format!("{},{},{}", shuffled(n), item(n), 1 + n)),
        table(&|n| format!("{},{},{},1400000000", filtered(n), item(n), 1 + n)),
    ] {
        assert_eq!(read(text).summary().users, 90);
    }
}

#[test]
fn a_column_that_starts_empty_may_be_the_rating() {
    refused(format!("user,item,hrs\n{}1,2,3\n", "1,2,\n".repeat(300)), &["\"hrs\"", "--columns"]);
}

#[test]
fn a_doubtful_header_is_asked_about() {
    let text = "ann,dune,oops\nbob,emma,4\n";
    refused(text, &["line 1", "--header", "--no-header"]);
    assert_eq!(values(&read_with(text, &options(|o| o.header = Some(true)))), [4.0]);
    refused_with(text, &options(|o| o.header = Some(false)), &["line 1", "\"oops\""]);
    // The first row is plainly data if its user comes again.
    refused("ann,dune,oops\nann,emma,4\n", &["line 1", "not a finite number"]);
    assert_eq!(values(&read("0,1,2\n0,2,3\n1,1,4\n")), [2.0, 3.0, 4.0]);
    // Rows above something like a header are not a title.
    assert_eq!(rows(&read("ann,dune\nbob,emma\ncustomer,book\n")).len(), 3);
}

#[test]
fn wrong_options_are_named() {
    refused_with(USUAL, &columns("user,film"), &["\"film\"", "\"item\""]);
    refused_with(USUAL, &columns("1,4"), &["from 1 to 3"]);
    refused_with(USUAL, &columns("0,1"), &["from 1 to 3"]);
    refused_with(USUAL, &columns("1,1"), &["twice"]);
    refused_with(USUAL, &columns("1"), &["--columns"]);
    refused_with(USUAL, &options(|o| o.encoding = Some("klingon".into())), &["--encoding"]);
    refused_with(USUAL, &options(|o| o.delimiter = Some(String::new())), &["--delimiter"]);
    refused_with(USUAL, &options(|o| o.decimal = Some(';')), &["--decimal"]);
    refused_with(USUAL, &options(|o| o.date_format = Some("soon".into())), &["--date-format"]);
}
