//! The same table as people and programs save it.

use crate::support::*;

#[track_caller]
fn all_usual(forms: &[&str]) {
    for form in forms {
        assert_eq!(rows(&read(form)), usual(), "{form:?}");
    }
}

#[test]
fn separators() {
    all_usual(&[
        "1,10,4.5\n1,20,3\n2,10,5\n",
        "1\t10\t4.5\n1\t20\t3\n2\t10\t5",
        "1::10::4.5::978300760\n1::20::3::978300761\n2::10::5::978300762\n",
        "1|10|4.5\r1|20|3\r2|10|5\r",
        "1;10;4,5\r\n1;20;3\r\n2;10;5\r\n",
        "1;10;4,5\n1;20;3,0\n2;10;5,0\n",
        "1 10 4,5\n1 20 3,0\n2 10 5,0\n",
        "  1   10 4.5 \n  1 \t20   3\n  2   10   5\n",
        "1, 10, 4.5\n1, 20, 3\n2, 10, 5\n",
        "1\u{1}10\u{1}4.5\n1\u{1}20\u{1}3\n2\u{1}10\u{1}5\n",
        "\"1\",\"10\",\"4,5\"\n\"1\" , \"20\",\"3\"\n2,10,5\n",
        "sep=;\nuser;item;rating\n1;10;4,5\n1;20;3\n2;10;5\n",
        "\u{feff}sep=^\r\n1^10^4.5\r\n1^20^3\r\n2^10^5\r\n\u{1a}",
        "1,10,4.5,\n1,20,3,\n2,10,5,\n,,,\n",
        "| user | item | rating |\n|---|---|---|\n| 1 | 10 | 4.5 |\n| 1 | 20 | 3 |\n| 2 | 10 | 5 |\n",
    ]);
}

#[test]
fn headers() {
    all_usual(&[
        "userId,movieId,rating\n1,10,4.5\n1,20,3\n2,10,5\n",
        "Book-Rating;ISBN;User-ID\n4.5;10;1\n3;20;1\n5;10;2\n",
        "user_id:token\titem_id:token\trating:float\n1\t10\t4.5\n1\t20\t3\n2\t10\t5\n",
        "User ID,Product ID,Stars\n1,10,4.5\n1,20,3\n2,10,5\n",
        ",user,item,rating\n0,1,10,4.5\n1,1,20,3\n2,2,10,5\n",
        "Unnamed: 0,a,b,c\n0,1,10,4.5\n1,1,20,3\n2,2,10,5\n",
        ",0,1,2\n0,1,10,4.5\n1,1,20,3\n2,2,10,5\n",
        "\"user\" \"item\" \"rating\"\n\"1\" 1 10 4.5\n\"2\" 1 20 3\n\"3\" 2 10 5\n",
        "   user  item  rating\n0     1    10     4.5\n1     1    20     3.0\n2     2    10     5.0\n",
        "_c0,_c1,_c2\n1,10,4.5\n1,20,3\n2,10,5\n",
        "id,user_name,user_id,title,movie_id,avg_rating,rating\n7,a,1,X,10,1,4.5\n8,a,1,Y,20,1,3\n9,b,2,X,10,1,5\n",
        "# item user rating\n10 1 4.5\n20 1 3\n10 2 5\n",
        "#item,user,rating\n10,1,4.5\n20,1,3\n10,2,5\n",
        "#,item,user,rating\n1,10,1,4.5\n2,20,1,3\n3,10,2,5\n",
        "user,item,rating\n1,10,4.5\n\u{feff}user,item,rating\n1,20,3\n2,10,5\n",
    ]);
}

#[test]
fn titles_comments_and_strays() {
    all_usual(&[
        "Ratings, spring survey\n\nuser,item,rating\n1,10,4.5\n1,20,3\n2,10,5\n",
        "Our ratings,,\nExported:,2024-01-05,\n,,\nuser,item,rating\n1,10,4.5\n1,20,3\n2,10,5\n",
        "Our ratings\na,b,c\n1,10,4.5\n1,20,3\n2,10,5\n",
        "# each user rates an item\n% more\n1,10,4.5\n\n   \n#1,30,2\n1,20,3\n// end, or, nearly\n2,10,5\n",
        "```csv\nuser,item,rating\n1,10,4.5\n1,20,3\n2,10,5\n```\n",
        "user,item,rating\n1,10,4.5,,check this\n1,20,3,sure?\n2,10,5\n",
        "user,item,rating,review\n1,10,4.5,\"good, \"\"very\"\"\ngood\"\n1,20,3\n2,10,5,\"said \\\"no\\\", twice\"\n",
        "user\titem\trating\treview\n1\t10\t4.5\t\"opens\n1\t20\t3\tfine\n2\t10\t5\t5'9\"\n",
    ]);
    let comments = "# a long licence\n".repeat(30_000);
    assert_eq!(rows(&read(comments + USUAL)), usual());
}

#[test]
fn ids_are_text() {
    let ids = [
        "007",
        "7",
        "7.0",
        "-7",
        "18446744073709551615",
        "18446744073709551614",
        "99999999",
        "100000000",
        "a b",
        "é",
        "#1",
    ];
    let text: String = ids.iter().map(|id| format!("x,{id},1\n")).collect();
    let read_back: Vec<String> = rows(&read(text)).into_iter().map(|row| row.1).collect();
    assert_eq!(read_back, ids);
    let marked = owned(&[("#1001", "a", 1.0), ("#1002", "b", 2.0)]);
    assert_eq!(rows(&read("user,item,rating\n#1001,a,1\n#1002,b,2\n")), marked);
    assert_eq!(rows(&read("#1001,a,1\n#1002,b,2\n")), marked);
    assert_eq!(
        rows(&read("ann lee,the film,5\nNA,null,4\n")),
        owned(&[("ann lee", "the film", 5.0), ("NA", "null", 4.0)])
    );
    assert_eq!(rows(&read("u::a,i::b,5\nu::b,i::c,4\n"))[0], owned(&[("u::a", "i::b", 5.0)])[0]);
    assert_eq!(rows(&read("user 1\titem 2\t5\n")), owned(&[("user 1", "item 2", 5.0)]));
}

#[test]
fn a_column_of_whole_floats_is_the_integers_it_was() {
    let pandas = "user,item,rating\n1.0,10.0,4.5\n1.0,20.0,3.0\n2.0,10.0,5.0\n";
    all_usual(&[
        pandas,
        "1E+00,1E+01,4.5\n1E+00,2E+01,3\n2E+00,1E+01,5\n",
        "1.000e+00 1.000e+01 4.500e+00\n1.000e+00 2.000e+01 3.000e+00\n2.000e+00 1.000e+01 5.000e+00\n",
    ]);
    mentions(notes(pandas, &options(|_| {})), &["\"1.0\" taken as \"1\""]);
}

#[test]
fn two_columns_count_one_each() {
    for text in ["ann,dune\nbob,book\n", "user,item,event\nann,dune,view\nbob,book,buy\n"] {
        let ratings = read(text);
        assert_eq!(rows(&ratings), owned(&[("ann", "dune", 1.0), ("bob", "book", 1.0)]));
        assert!(!ratings.contents().has_values);
    }
    let timed = read("1,10,1700000000\n2,10,1700000001\n");
    assert_eq!((values(&timed), times(&timed)), (vec![1.0, 1.0], vec![1_700_000_000_000, 1_700_000_001_000]));
}

#[test]
fn encodings() {
    let text = "user,item,rating\nZoë,“Café” €,4\n";
    let expected = owned(&[("Zoë", "“Café” €", 4.0)]);
    let marked = format!("\u{feff}{text}");
    let legacy = encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    for bytes in [
        marked.clone().into(),
        utf16(&marked, true),
        utf16(&marked, false),
        utf16(text, true),
        legacy.clone(),
    ] {
        assert_eq!(rows(&read(bytes)), expected);
    }
    mentions(notes(legacy, &options(|_| {})), &["Windows-1252", "--encoding"]);
    for (label, name) in [("cp1251", "Мария"), ("shift_jis", "映画"), ("gbk", "电影"), ("euc-kr", "영화")]
    {
        let encoding = encoding_rs::Encoding::for_label(label.as_bytes()).unwrap();
        let bytes = encoding.encode(&format!("1,a,2\n{name},a,3\n")).0.into_owned();
        refused(&bytes, &["line 2", "--encoding"]);
        assert_eq!(rows(&read_with(&bytes, &options(|o| o.encoding = Some(label.into()))))[1].0, name);
    }
    assert_eq!(values(&read(b"user,item,rating,review\n1,2,3,\xcc\xe0\xf0\xe8\xff\n")), [3.0]);
    refused_with(
        b"a\xe9,1,2\nb,1,2\n",
        &options(|o| o.encoding = Some("utf-8".into())),
        &["line 1", "not valid"],
    );
}

#[test]
fn one_note_says_how_it_was_read() {
    assert_eq!(
        notes("Stars;Film;Kunde\n4,5;10;1\n# later\n", &options(|_| {})),
        "read the table: 1 row, semicolon-separated; user = \"Kunde\", item = \"Film\", rating = \"Stars\"; \
         decimal commas; 1 comment line passed over"
    );
}
