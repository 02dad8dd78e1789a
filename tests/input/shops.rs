//! Shops' exports, which have several columns that could be the id.

use crate::support::*;
use als_gpu::{Features, Model, Ratings, ReadOptions, Result, Side, Update};
use std::path::Path;

const WOO: &str = "ID,SKU,Name,Stock,Categories\n11,oak,Oak Stool,4,In\n12,pine,Pine Desk,,In\n13,,Ash Shelf,9,Out\n14,elm,Elm Bench,2,Out\n";
const SHOPIFY: &str = "Handle,Title,Vendor,Variant SKU\noak,Oak Stool,Aco,S1\npine,Pine Desk,Bco,S2\npine,,,S3\nelm,Elm Bench,Aco,S4\n";

/// Two customers who each bought all of `items`.
fn orders(items: &[&str]) -> String {
    items.iter().fold("customer,product\n".into(), |text, item| format!("{text}1,{item}\n2,{item}\n"))
}

fn titled(items: &[&str], catalogue: &str) -> Result<Vec<String>> {
    let folder = Folder::new();
    let options = options(|o| o.titles = Some(folder.write("export.csv", catalogue)));
    let ratings = Ratings::from_bytes(orders(items).as_bytes(), &options, &())?;
    Ok(titles(&ratings).into_iter().map(String::from).collect())
}

fn described(items: &[&str], catalogue: &str, options: &ReadOptions, notes: &Notes) -> Result<Model> {
    let mut training = quick(true);
    training.item_features =
        Some(Features::from_bytes_with(catalogue.as_bytes(), Side::Items, options, notes)?);
    Ok(als_gpu::train(read(orders(items)), &training, notes)?.model)
}

fn items(model: &Model) -> Vec<&str> {
    model.ids(Side::Items).collect()
}

#[test]
fn an_export_of_orders() {
    let notes = Notes::default();
    let ratings = Ratings::read(fixture("shop-exports/orders_export.csv"), &options(|_| {}), &notes).unwrap();
    assert_eq!(rows(&ratings)[..2], owned(&[("c0@example.com", "S0", 1.0), ("c0@example.com", "S1", 2.0)]));
    assert_eq!((rows(&ratings).len(), times(&ratings)[0]), (18, 1_709_301_600_000));
    for header in ["buyer-email,sku,quantity-purchased", "Email (Billing),Product SKU,Qty Ordered"] {
        assert_eq!(
            rows(&read(format!("order-id,{header}\nA-1,a@b.c,S1,2\n"))),
            owned(&[("a@b.c", "S1", 2.0)])
        );
    }
}

#[test]
fn the_exports_of_products_give_titles_and_features() {
    for name in ["products_export.csv", "woo.csv"] {
        // Named without its folder, it is found beside the orders.
        let orders = fixture("shop-exports/orders.csv");
        let ratings = Ratings::read(&orders, &options(|o| o.titles = Some(name.into())), &()).unwrap();
        assert_eq!(titles(&ratings), ["Ash Shelf", "Elm Bench", "Oak Stool", "Pine Desk"]);
        let mut training = quick(true);
        let path = Ratings::find_beside(&orders, name, &()).unwrap();
        training.item_features = Some(Features::read(path, Side::Items, &()).unwrap());
        let model = als_gpu::train(ratings, &training, &()).unwrap().model;
        assert_eq!(items(&model), ["ash-shelf", "elm-bench", "oak-stool", "pine-desk"]);
    }
}

#[test]
fn titles_are_keyed_by_the_column_that_holds_the_ratings_ids() {
    for (rated, catalogue) in [
        (["oak", "pine"], WOO),
        (["11", "12"], WOO),
        (["oak", "pine"], SHOPIFY),
        (["S1", "S3"], SHOPIFY),
        (["1", "2"], "id,book_id,title\n1,2767,Oak Stool\n2,3,Pine Desk\n3,41865,Elm Bench\n"),
        (["1", "2"], "id,book_id,title\n1,2,Pine Desk\n2,1,Oak Stool\n"),
        (["a1", "a2"], "Nr,R\u{e9}f,Titre\n1,a1,Oak Stool\n2,a2,Pine Desk\n"),
        (["a1", "a2"], "isbn,asin,title\nb1,a1,Oak Stool\nb2,a2,Pine Desk\n"),
    ] {
        assert_eq!(
            titled(&rated, catalogue).unwrap(),
            ["Oak Stool", "Pine Desk"],
            "{rated:?} in {catalogue}"
        );
    }
    let tie = titled(&["a1", "a2"], "isbn,asin,title\na2,a1,Oak Stool\na1,a2,Pine Desk\n");
    mentions(tie.unwrap_err(), &["could both be the item", "--titles-columns"]);
    // Numbers that are not named as ids match by chance.
    mentions(titled(&["4", "9"], WOO).unwrap_err(), &["no title for any", "--titles-columns"]);
}

#[test]
fn features_are_keyed_likewise_or_by_the_option() {
    for (rated, catalogue, expected, note) in [
        (["oak", "pine"], WOO, &["elm", "oak", "pine"][..], "left out 1 row(s) with no \"SKU\""),
        (["11", "12"], WOO, &["11", "12", "13", "14"], "the item is column \"ID\""),
        (["oak", "pine"], SHOPIFY, &["elm", "oak", "pine"], "1 row(s) of further variants"),
        (["S1", "S3"], SHOPIFY, &["S1", "S2", "S3", "S4"], "the item is column \"Variant SKU\""),
    ] {
        let notes = Notes::default();
        assert_eq!(items(&described(&rated, catalogue, &options(|_| {}), &notes).unwrap()), expected);
        mentions(notes.text(), &[note]);
    }
    let either = "isbn,asin,kind\na1,b1,x\nb1,a1,x\nc1,d1,y\ne1,f1,y\n";
    let refusal = described(&["a1", "b1"], either, &options(|_| {}), &Notes::default());
    mentions(refusal.map(drop).unwrap_err(), &["could both be", "--item-features-id"]);
    let model = described(&["a1", "b1"], either, &columns("asin"), &Notes::default()).unwrap();
    assert_eq!(items(&model), ["a1", "b1", "d1", "f1"]);
}

#[test]
fn new_products_keep_the_kind_of_id_that_the_model_has() {
    let model = described(&["11", "12"], WOO, &options(|_| {}), &Notes::default()).unwrap();
    let mut update = Update::default();
    let new = "ID,SKU,Name,Stock,Categories\n15,yew,Yew Chest,11,In\n";
    update.item_features = Some(Features::from_bytes(new.as_bytes(), Side::Items, &()).unwrap());
    assert_eq!(items(&model.update(update, &()).unwrap().0), ["11", "12", "13", "14", "15"]);
}

#[test]
fn a_file_is_found_beside_the_ratings() {
    let folder = Folder::new();
    folder.write("set/ratings.csv", USUAL);
    folder.write("set/tags.csv", "");
    folder.write("set.zip", zip(&[("set/ratings.csv", USUAL.as_bytes()), ("set/tags.csv", b"")]));
    let find = |data: &str, file: &str| Ratings::find_beside(folder.path().join(data), file, &()).unwrap();
    for data in ["set", "set/ratings.csv"] {
        assert_eq!(find(data, "tags.csv"), folder.path().join("set/tags.csv"));
    }
    for data in ["set.zip", "set.zip/set/ratings.csv"] {
        assert_eq!(find(data, "tags.csv"), folder.path().join("set.zip/set/tags.csv"));
    }
    assert_eq!(find("set", "nowhere.csv"), Path::new("nowhere.csv"));
    // A file in the working folder comes first.
    folder.write("set/Cargo.toml", "");
    assert_eq!(find("set", "Cargo.toml"), Path::new("Cargo.toml"));
}
