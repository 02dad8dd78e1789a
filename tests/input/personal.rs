//! One person's ratings, as other sites export them.

use crate::support::*;
use als_gpu::{Model, Side};

fn films() -> Model {
    als_gpu::train(load(fixture("personal-export/ratings.csv")), &quick(false), &()).unwrap().model
}

/// The known items that a file's rows come to.
fn items_of(model: &Model, text: impl AsRef<[u8]>) -> Vec<String> {
    let read = model.read_ratings(Folder::new().write("mine.csv", text), &options(|_| {}), &()).unwrap();
    let found = model.find_ratings(&read, &()).unwrap().into_iter().map(|rating| rating.0);
    found.filter(|item| model.ids(Side::Items).any(|id| id == item)).collect()
}

#[test]
fn an_export_is_matched_by_title_and_year() {
    let model = films();
    let imdb = model.read_ratings(fixture("personal-export/mine.csv"), &options(|_| {}), &()).unwrap();
    assert_eq!(imdb, [("1".into(), 5.0), ("2".into(), 2.0), ("5".into(), 4.0)]);
    for (text, expected) in [
        (
            "Date,Name,Year,Letterboxd URI,Rating\n2024-01-02,A Quiet Engine,1980,https://x/a,4\n2024-01-03,7,2011,https://x/b,3\n",
            &["4", "5"][..],
        ),
        ("title,rating\n7,4\n3,5\nSlow Comet,2\n", &["5", "6"]),
        ("title,year,rating\n7,1950,4\nSlow Comet,2020,2\nHarbour Mice,,3\n", &["3"]),
        ("Book Id,Title,My Rating\n7,Winter Ledger,4\n1,Slow Comet,2\n3,Unheard Of,5\n", &["2", "6"]),
        ("movieId,title,rating\n2,Winter Ledger,4\n7,Bleicher Garten,2\n", &["2", "7"]),
        ("7,4\nWinter Ledger,2\n", &["7", "2"]),
    ] {
        assert_eq!(items_of(&model, text), expected, "{text}");
    }
}

#[test]
fn an_exports_own_ids_are_used_if_the_model_has_them() {
    let ratings = read("user,item,rating\n1,tt9000001,4\n1,tt9000003,2\n2,tt9000003,5\n");
    let model = als_gpu::train(ratings, &quick(false), &()).unwrap().model;
    let export = std::fs::read(fixture("personal-export/mine.csv")).unwrap();
    assert_eq!(items_of(&model, export), ["tt9000001", "tt9000003"]);
}

#[test]
fn a_list_may_leave_out_the_year() {
    let names = ["The Copper Kite", "winter ledger", "Slow Comet (2000)", "Harbour"].map(String::from);
    assert_eq!(films().find_all(Side::Items, &names, &()), ["1", "2"]);
}
