//! Titles, pairs, lists of ids and personal ratings.

use crate::support::*;
use als_gpu::internals::data::{Ids, read_ids, read_pairs, read_personal};
use als_gpu::{Ratings, ReadOptions, Result};

fn with_titles(bytes: impl AsRef<[u8]>, mut options: ReadOptions) -> Result<Ratings> {
    let folder = Folder::new();
    options.titles = Some(folder.write("names.txt", bytes));
    Ratings::read(folder.write("log.csv", USUAL), &options, &())
}

#[test]
fn titles_in_any_form() {
    for text in [
        "10,\"Harbour, The\"\n20,\"\"\"Tin\"\" Heron\"\n",
        "10,Harbour, The\n20,\"Tin\" Heron\n",
        "10,1999,Harbour, The\n20,NULL,\"Tin\" Heron\n",
        "id,title,genre\n10,Harbour, The,Drama\n20,\"Tin\" Heron,Farce\n",
        "Title;Year;Movie ID\nHarbour, The;1999;10\n\"Tin\" Heron;2001;20\n",
        "nr\tfilm\n10\tHarbour, The\n20\t\"Tin\" Heron\n",
        "id, title\n10, Harbour, The\n20, \"Tin\" Heron\n",
        "10 Harbour, The\n20 \"Tin\" Heron\n",
        "{\"id\": 10, \"name\": \"Harbour, The\"}\n{\"id\": 20, \"name\": \"\\\"Tin\\\" Heron\"}\n",
    ] {
        let ratings =
            with_titles(text, options(|_| {})).unwrap_or_else(|error| panic!("{error} in {text:?}"));
        assert_eq!(titles(&ratings), ["Harbour, The", "\"Tin\" Heron"], "{text:?}");
    }
    assert_eq!(
        titles(&with_titles("10,20,000 Herons\n20,1984\n", options(|_| {})).unwrap()),
        ["20,000 Herons", "1984"]
    );
}

#[test]
fn a_cell_that_starts_with_a_blank_does_not_shift_the_title() {
    let header = "book_id,year,series,title,language\n";
    let first = "10,1990,Salt Road,The Tin Orchard,eng\n";
    let second = "20,1994, Salt Road,A Paper Harbour,fre\n";
    let unrated: String = (100..400).map(|id| format!("{id},2001,Low Tide,Book {id},eng\n")).collect();
    for text in [
        format!("{header}{first}{second}"),
        format!("{header}{first}{unrated}{second}"),
        format!("{header}{first}{second}30,2001,Low Tide,Lanterns, The,eng\n"),
        format!("{header}{}{second}", first.replace(",Salt", ", Salt")),
        format!("{header}{first}20,1994,Salt Road, A Paper Harbour, fre\n"),
        "id,series,title\n10,Salt Road,The Tin Orchard\n20, Salt Road,A Paper Harbour\n".into(),
    ] {
        let ratings = with_titles(&text, options(|_| {})).unwrap_or_else(|error| panic!("{error} in {text}"));
        assert_eq!(titles(&ratings), ["The Tin Orchard", "A Paper Harbour"], "{text:.200}");
    }
    let headless =
        with_titles(format!("{first}{second}"), options(|o| o.titles_columns = Some("1,4".into())));
    assert_eq!(titles(&headless.unwrap()), ["The Tin Orchard", "A Paper Harbour"]);
    // Here nothing shows which comma is part of a cell.
    let both = format!("{header}{first}20,1994, Salt Road,Harbour, The,fre\n");
    mentions(with_titles(both, options(|_| {})).unwrap_err(), &["line 3", "needs quotes"]);
}

#[test]
fn titles_have_their_own_flags() {
    let russian = b"10,\xcc\xe0\xf0\xe8\xff\n";
    mentions(with_titles(russian, options(|_| {})).unwrap_err(), &["line 1", "--titles-encoding"]);
    let decoded = with_titles(russian, options(|o| o.titles_encoding = Some("cp1251".into()))).unwrap();
    assert_eq!(titles(&decoded), ["Мария", ""]);
    mentions(
        with_titles("1,10,Heron\n", options(|_| {})).unwrap_err(),
        &["no title for any", "--titles-columns"],
    );
    let untitled = with_titles("book_id,year,language\n10,1990,eng\n", options(|_| {}));
    mentions(untitled.unwrap_err(), &["no title column", "--titles-columns"]);
    let chosen = with_titles("1,10,Heron\n", options(|o| o.titles_columns = Some("2,3".into()))).unwrap();
    assert_eq!(titles(&chosen), ["Heron", ""]);

    let (folder, notes) = (Folder::new(), Notes::default());
    folder.write("movies.csv", russian);
    let ratings = Ratings::read(folder.write("ratings.csv", USUAL), &options(|_| {}), &notes).unwrap();
    assert!(titles(&ratings).is_empty());
    mentions(notes.text(), &["without titles", "--titles-encoding"]);
}

#[test]
fn pairs() {
    let folder = Folder::new();
    let expected =
        [("1", "007"), ("2", "b"), ("1", "007")].map(|(user, item)| (user.to_owned(), item.to_owned()));
    for text in [
        "1,007\n2,b\n1,007\n",
        "item;rating;user\n007;;1\nb;x;2\n007;3;1\n",
        "1::007::5::1\n2::b::4::2\n1::007::5::3\n",
    ] {
        assert_eq!(read_pairs(&folder.write("p", text), &options(|_| {}), &()).unwrap(), expected);
    }
    mentions(read_pairs(&folder.write("p", "1,2\n3,\n"), &options(|_| {}), &()).unwrap_err(), &["line 2"]);
}

#[test]
fn lists_of_ids() {
    let folder = Folder::new();
    let ids = |text: &str, noun| read_ids(&folder.write("ids", text), noun, &options(|_| {}), &());
    for text in [
        "20\n007\n",
        "\u{feff}movieId\r\n20\r\n\r\n007",
        "id\n20\n# no\n\"007\"\n",
        "20,Tin Heron\n007,Comet\n",
        "title;item\nA;20\nB;007\n",
        "20,\n007,\n",
    ] {
        assert_eq!(ids(text, "item").unwrap(), ["20", "007"], "{text:?}");
    }
    assert_eq!(ids("item,user\n1,2\n", "user").unwrap(), ["2"]);
    assert_eq!(
        ids("Harbour, The (1999)\nApollo 13\n", "item").unwrap(),
        ["Harbour, The (1999)", "Apollo 13"]
    );
    assert!(ids("", "item").unwrap().is_empty());
    for text in ["1,2,3\n", "1 2 3\n", "1,2\n3,4\n"] {
        mentions(ids(text, "item").unwrap_err(), &["one id a line", "--columns"]);
    }
    mentions(ids("user_id\n1\n", "item").unwrap_err(), &["no item column"]);
}

#[test]
fn personal_ratings() {
    let folder = Folder::new();
    let personal =
        |text: &str| read_personal(&folder.write("mine", text), &Ids::default(), true, &options(|_| {}), &());
    let check = |text: &str, expected: &[(&str, f32)]| {
        let found = personal(text).unwrap_or_else(|error| panic!("{error} in {text:?}"));
        let named =
            found.iter().map(|row| (row.item.as_ref().or(row.title.as_ref()).unwrap().as_str(), row.value));
        assert_eq!(named.collect::<Vec<_>>(), expected);
    };
    for text in [
        "10,4.5\n20,0\n",
        "10 4.5\n20 0\n",
        "rating;item\n4,5;10\n0;20\n?;30\n",
        "7,10,4.5\n7,20,0\n",
        "10,4.5,Tin Heron\n20,0,Comet\n",
        "10,Tin Heron,4.5\n20,Comet,0\n",
        "movieId,title,rating\n10,Tin Heron,4.5\n20,Comet,0\n",
    ] {
        check(text, &[("10", 4.5), ("20", 0.0)]);
    }
    check(
        "0::1::4::1400000000::Heron, The (1995)\n0::2::?::1400000000::B\n0::3::0::1400000000::C\n",
        &[("1", 4.0)],
    );
    check("10\n20\n", &[("10", 1.0), ("20", 1.0)]);
    check("Apollo 13\n", &[("Apollo 13", 1.0)]);
    check("Harbour, The (1999),4\n", &[("Harbour, The (1999)", 4.0)]);
    check("title,rating\nHarbour, The (1999), 4\nComet,2\n", &[("Harbour, The (1999)", 4.0), ("Comet", 2.0)]);
    mentions(personal(USUAL).unwrap_err(), &["2 users"]);
    mentions(personal("0::1::?::1400000000::A\n").unwrap_err(), &["not seen"]);
    mentions(personal("10,4\n20,good\n30,3\n").unwrap_err(), &["line 2"]);
}
