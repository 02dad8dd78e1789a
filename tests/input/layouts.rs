//! Lists, grids, logs of events, partitions and RecBole's folders; and guesses that the data belies.

use crate::support::*;
use als_gpu::{Layout, ReadOptions};
use std::fmt::Write;

fn laid_out(layout: Layout, missing: Option<&str>) -> ReadOptions {
    options(|o| (o.layout, o.missing) = (Some(layout), missing.map(Into::into)))
}

#[test]
fn lists_in_their_usual_spellings() {
    let expected = owned(&[("1", "10", 1.0), ("1", "20", 1.0), ("1", "30", 1.0), ("3", "20", 1.0)]);
    for text in [
        "1 10 20 30\n2\n3 20\n",
        "1: 10 20 30\r\n3: 20 \r\n",
        "1,10,20,30\n2,,,\n3,20,,\n",
        "user\titems\n1\t10,20,30\n3\t20\n",
        "user,items\n1,10|20|30\n3,20\n",
        "user,items\n1,\"['10', '20', '30']\"\n2,[]\n3,['20']\n",
        "{\"user\":1,\"items\":[10,20,30]}\n{\"user\":3,\"items\":[20]}\n",
    ] {
        assert_eq!(rows(&read_with(text, &laid_out(Layout::Lists, None))), expected, "{text}");
    }
    let baskets = "ann,whole milk,bread\nbo,jam\ncy,bread,jam,tea,whole milk\n";
    refused(baskets, &["--layout lists"]);
    assert_eq!(read_with(baskets, &laid_out(Layout::Lists, None)).summary().items, 4);
    refused("0 11 12 13\n1 12 14 11\n2 13 11 15\n", &["--layout lists"]);
    mentions(notes("1 10\n2\n", &laid_out(Layout::Lists, None)), &["1 row with no rating"]);
    refused_with("1 10\n", &laid_out(Layout::Lists, Some("0")), &["--missing"]);
}

#[test]
fn grids_in_their_usual_spellings() {
    for (text, missing) in [
        ("user,10,20\n1,4.5,3\n2,5,\n", None),
        (",10,20\n1,4.5,3.0\n2,5.0,NaN\n", None),
        ("10 20\n1 4.5 3\n2 5 NA\n", None),
        ("userId;10;20;30\n1;4,5;3;99\n2;5;99,0;99\n3;99;99;99\n", Some("99")),
        ("who,10,20\n1,4.5,3\n2,5,x\n", Some("x")),
    ] {
        assert_eq!(rows(&read_with(text, &laid_out(Layout::Wide, missing))), usual(), "{text}");
    }
    let wide = laid_out(Layout::Wide, None);
    let jester = read_with("2,-7.5,99,1\n1,99,3.25,99\n", &laid_out(Layout::Wide, Some("99")));
    assert_eq!(rows(&jester), owned(&[("1", "1", -7.5), ("1", "3", 1.0), ("2", "2", 3.25)]));
    mentions(notes("user,a,b\n1,0,3\n2,5,0\n", &wide), &["2 cells", "--missing 0"]);
    refused_with("user,a,b\n1,4,3\n2,good,1\n", &wide, &["line 3", "good"]);
    refused_with("user,a,a\n1,4,3\n", &wide, &["several columns"]);
    refused_with("1,2,3\n5,1,4\n", &wide, &["--header"]);
    refused("user,Heat,Jaws,Alien\n1,5,,3\n2,,4,1\n3,2,2,\n", &["grid", "--layout wide"]);
    refused("5,3,0,1,2\n4,0,0,1,1\n1,1,0,5,0\n", &["grid"]);
}

#[test]
fn a_grid_without_users_numbers_its_rows_through_all_blocks() {
    let text: String = (1..=100_000)
        .map(|row| if row % 7 == 0 { "0,0,0\n".into() } else { format!("0,{row}.5,0\n") })
        .collect();
    let ratings = rows(&read_with(text, &laid_out(Layout::Wide, Some("0"))));
    assert_eq!(ratings.len(), 100_000 - 100_000 / 7);
    assert!(ratings.iter().all(|(user, item, value)| *user == value.floor().to_string() && item == "2"));
}

#[test]
fn events_are_weighed_or_noted() {
    let log = "timestamp,visitorid,event,itemid,transactionid\n1,7,view,10,\n2,7,Buy,10,44\n3,8,remove,20,\n";
    let weighed = |weights: &str| options(|o| o.event_weights = Some(weights.into()));
    mentions(notes(log, &ReadOptions::default()), &["\"event\"", "--event-weights Buy=1,remove=1,view=1"]);
    let all = weighed("view=1, buy=5, remove=0");
    assert_eq!(rows(&read_with(log, &all)), owned(&[("7", "10", 1.0), ("7", "10", 5.0)]));
    mentions(notes(log, &all), &["1 event of weight 0"]);
    refused_with(log, &weighed("view=1,buy=5"), &["line 4", "remove", "--event-weights"]);
    refused_with(log, &weighed("view"), &["view=1"]);
    refused_with(USUAL, &all, &["no one column"]);
    assert_eq!(values(&read_with("user,item,action_type\n1,2,0\n1,3,2\n", &weighed("0=1,2=4"))), [1.0, 4.0]);
    refused("1,10,view\n2,10,buy\n3,11,view\n", &["--event-weights"]);
}

#[test]
fn a_guessed_rating_must_vary() {
    let table = |value: fn(usize, usize) -> usize| {
        let mut text = String::new();
        (0..600)
            .for_each(|n| writeln!(text, "{},{},{}", n / 20, 100 + n % 31, value(n / 20, n % 31)).unwrap());
        text
    };
    refused(
        table(|_, item| item % 4),
        &["never varies within an item", "--columns 1,2 ", "--columns 1,2,3 "],
    );
    refused(table(|user, _| 20 + user), &["never varies within a user"]);
    read_with(table(|_, item| item % 4), &columns("1,2,3"));
    read(table(|_, _| 1));
    read(table(|user, item| item % 4 + usize::from(user == 29)));
}

#[test]
fn folders_of_partitions_and_of_recbole() {
    let folder = Folder::new();
    folder.write("log/year=2024/user_id=a%2Fb/x.csv", "item,rating\n10,4\n");
    folder.write("log/year=2024/user_id=a%2Fb/y.csv", "item,rating\n20,3\n");
    folder.write("log/year=2025/user_id=c/part-0.csv", "item,rating\n10,5\n");
    assert_eq!(
        rows(&load(folder.path().join("log"))),
        owned(&[("a/b", "10", 4.0), ("a/b", "20", 3.0), ("c", "10", 5.0)])
    );
    folder.write("stars/rating=4.5/part-0.csv", "user,item\n1,10\n");
    assert_eq!(values(&load(folder.path().join("stars"))), [4.5]);

    folder.write(
        "shop/shop.inter",
        USUAL.replace("user,item,rating", "user_id:token,item_id:token,rating:float").replace(',', "\t"),
    );
    folder.write(
        "shop/shop.item",
        "item_id:token\tmovie_title:token_seq\tclass:token_seq\n10\tGrey Heron\tA B\n",
    );
    folder.write("shop/shop.user", "user_id:token\tage:token\n1\t30\n");
    let ratings = load(folder.path().join("shop"));
    assert_eq!((rows(&ratings), titles(&ratings)), (usual(), vec!["Grey Heron", ""]));
}
