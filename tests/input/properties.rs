//! Seeded properties: any table in any form reads back, and the guard on cells is reversible.

use crate::formats::parquet;
use crate::support::*;
use als_gpu::internals::data::{escape_cell, fuzz_reader, unescape_cell};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

fn config(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// A user, an item, a rating and a time in seconds.
type Record = (String, String, f32, i64);

fn id() -> impl Strategy<Value = String> {
    prop_oneof!["[0-9]{1,4}", "[0-9]{7,20}", "x([a-z0-9 ,;|:\"'#\\\\-][é€]?){0,8}x", "[é-ö#][a-z]{3}_"]
}

fn records() -> impl Strategy<Value = Vec<Record>> {
    let value = prop_oneof![(-10..=10).prop_map(|halves| halves as f32 / 2.0), -1e9_f32..1e9];
    let table = |id: BoxedStrategy<String>| {
        prop::collection::vec((id.clone(), id, value.clone(), 800_000_000_i64..2_000_000_000), 1..30)
    };
    prop_oneof![table(id().boxed()), table("[1-9][0-9]{0,3}".boxed())]
}

#[derive(Debug, Clone)]
struct Form {
    delimiter: &'static str,
    line_end: &'static str,
    /// The order of the columns, if there is a header.
    order: Option<Vec<usize>>,
    names: [&'static str; 4],
    encoding: &'static str,
    packing: &'static str,
    time: &'static str,
    /// Quotes everywhere, decimal commas, an index, a title, blank and comment rows, a last line end.
    habits: [bool; 6],
}

fn form() -> impl Strategy<Value = Form> {
    let names = vec![["user", "item", "rating", "time"], ["User-ID", "movie_id", "STARS", "Rated At"]];
    let parts = (
        select(vec![",", "\t", ";", "|", "::", "  ", ", "]),
        select(vec!["\n", "\r\n", "\r"]),
        prop::option::weighted(0.7, Just(vec![0, 1, 2, 3]).prop_shuffle()),
        select(names),
        select(vec!["utf-8", "utf-8 marked", "utf-16le", "utf-16be", "windows-1252"]),
        select(vec!["none", "none", "gzip", "zip"]),
        select(vec!["s", "ms", "date"]),
        any::<[bool; 6]>(),
    );
    parts.prop_map(|(delimiter, line_end, order, names, encoding, packing, time, habits)| Form {
        delimiter,
        line_end,
        order,
        names,
        encoding,
        packing,
        time,
        habits,
    })
}

impl Form {
    fn line(&self, index: String, cells: [String; 4]) -> String {
        let field = |cell: &String| {
            let special = cell.contains(|c| c == '"' || self.delimiter.contains(c)) || cell.starts_with('#');
            if self.habits[0] || special {
                format!("\"{}\"", cell.replace('"', "\"\""))
            } else {
                cell.clone()
            }
        };
        let mut fields: Vec<String> =
            self.order.as_deref().unwrap_or(&[0, 1, 2, 3]).iter().map(|&at| field(&cells[at])).collect();
        if self.habits[2] && self.order.is_some() {
            fields.insert(0, index);
        }
        fields.join(self.delimiter)
    }

    fn write(&self, records: &[Record]) -> Vec<u8> {
        let [_, commas, _, title, gaps, last_end] = self.habits;
        let mut lines = Vec::new();
        if self.order.is_some() {
            lines.extend(title.then(|| "Spring survey".to_owned()));
            lines.push(self.line("\"\"".into(), self.names.map(String::from)));
        }
        for (at, (user, item, value, seconds)) in records.iter().enumerate() {
            let time = match self.time {
                "s" => seconds.to_string(),
                "ms" => (seconds * 1000).to_string(),
                _ => jiff::Timestamp::from_second(*seconds).unwrap().to_string(),
            };
            let value = if commas { value.to_string().replace('.', ",") } else { value.to_string() };
            lines.push(self.line(at.to_string(), [user.clone(), item.clone(), value, time]));
            lines.extend((gaps && at % 4 == 1).then(|| ["", "# a remark"][at / 4 % 2].to_owned()));
        }
        let text = lines.join(self.line_end) + if last_end { self.line_end } else { "" };
        let bytes = match self.encoding {
            "utf-8" => text.into(),
            "utf-8 marked" => format!("\u{feff}{text}").into(),
            "windows-1252" => encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
            order => utf16(&format!("\u{feff}{text}"), order == "utf-16le"),
        };
        match self.packing {
            "gzip" => gzip(bytes),
            "zip" => zip(&[("export/table.txt", &bytes)]),
            _ => bytes,
        }
    }
}

fn plain(records: &[Record]) -> (Rows, Vec<i64>) {
    records
        .iter()
        .map(|(user, item, value, seconds)| ((user.clone(), item.clone(), *value), seconds * 1000))
        .unzip()
}

proptest! {
    #![proptest_config(config(1500))]

    #[test]
    fn a_table_in_any_text_form_reads_back(records in records(), form in form()) {
        let ratings = read(form.write(&records));
        prop_assert_eq!((rows(&ratings), times(&ratings)), plain(&records));
    }

    #[test]
    fn a_guarded_cell_is_harmless_and_reads_back(text in r"(['=+@ \\1x.\t\n\x1b\u{202e}-]|\\u\{1b\}|\\u\{41\}){0,6}") {
        let cell = escape_cell(&text);
        prop_assert_eq!(unescape_cell(&cell), text.as_str());
        prop_assert!(!cell.contains(['\t', '\n', '\x1b', '\u{202e}']), "{:?}", cell);
        prop_assert!(!cell.trim().starts_with(['=', '+', '@', '-']) || cell.trim().parse::<f64>().is_ok());
    }

    #[test]
    fn a_damaged_table_never_panics(records in records(), form in form(), edits: [(usize, u8); 4], choice: u8) {
        let mut bytes = form.write(&records);
        let length = bytes.len();
        edits.iter().for_each(|&(at, byte)| bytes[at % length] = byte);
        bytes.push(choice);
        fuzz_reader(&bytes);
    }
}

proptest! {
    #![proptest_config(config(100))]

    #[test]
    fn a_table_as_json_or_parquet_reads_back(records in records()) {
        let object = |(user, item, value, time): &Record| {
            format!("{}\n", serde_json::json!({"ts": time, "item": item, "rating": value, "user": user}))
        };
        let ratings = read(records.iter().map(object).collect::<String>());
        prop_assert_eq!((rows(&ratings), times(&ratings)), plain(&records));

        let typed: Vec<_> = records.iter().map(|r| (r.3 as u64, r.1.as_str(), Some(f64::from(r.2)), 0)).collect();
        let expected: Rows = records.iter().map(|r| (r.3.to_string(), r.1.clone(), r.2)).collect();
        prop_assert_eq!(rows(&read(parquet(&typed.chunks(7).collect::<Vec<_>>()))), expected);
    }

    /// Quotes keep a line off the fast path.
    #[test]
    fn the_fast_path_agrees_with_the_general_one(
        cells in prop::collection::vec(("[0-9]{1,9}", "[0-9]{1,9}", r"[0-9]{1,9}(\.[0-9]{1,7})?", "[1-9][0-9]{0,15}"), 1..40),
    ) {
        let outcome = |quote: &str| {
            let lines = cells.iter().map(|(user, item, value, time)| format!("{quote}{user}{quote},{item},{value},{time}\n"));
            let ratings = read(format!("user,item,rating,time\n{}", lines.collect::<String>()));
            (rows(&ratings), format!("{:?}", ratings.contents().times))
        };
        prop_assert_eq!(outcome(""), outcome("\""));
    }
}

#[test]
fn ordinary_cells_are_not_guarded() {
    for text in ["007", "-5", "-1.5", "'Til Dawn (1997)", "a=b", "C:\\films", "Café, The"] {
        assert_eq!((escape_cell(text), unescape_cell(text)), (text.into(), text.into()));
    }
    assert_eq!(escape_cell("=1+1"), "'=1+1");
    assert_eq!(escape_cell("a\x1b[2J"), "'a\\u{1b}[2J");
}

#[test]
fn many_blocks_read_the_same_on_any_number_of_threads() {
    let record = |n: i64| {
        let user = if n % 3 == 0 { format!("u\"{}", n * 7919 % 30_011) } else { (n % 1013).to_string() };
        (user, format!("i{}", n / 9), (n % 10) as f32 / 2.0, 1_000_000_000 + n)
    };
    let records: Vec<Record> = (0..120_000).map(record).collect();
    let form = Form {
        delimiter: ";",
        line_end: "\r\n",
        order: Some(vec![2, 0, 3, 1]),
        names: ["user", "item", "rating", "time"],
        encoding: "utf-8",
        packing: "none",
        time: "s",
        habits: [false, true, true, true, true, false],
    };
    let bytes = form.write(&records);
    let results = [1, 2, 7].map(|threads| on_threads(threads, || read(&bytes)));
    for ratings in &results {
        assert!((rows(ratings), times(ratings)) == plain(&records));
        assert!(ratings.contents().entries == results[0].contents().entries);
    }
}
