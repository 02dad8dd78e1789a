//! JSON, Matrix Market, the Netflix Prize layout, Parquet and xlsx.

use crate::support::*;
use parquet::data_type::{ByteArrayType, DoubleType, Int32Type, Int64Type};
use parquet::file::writer::SerializedFileWriter;
use std::sync::Arc;

#[test]
fn json() {
    let objects = [
        r#"{"user": 1, "item": "10", "rating": 4.5, "tags": ["a", {"b": 1}]}"#,
        r#"{"rating": "3", "item": 20.0, "user": "\u0031"}"#,
        r#"{"user": 2, "item": 10, "rating": 5e0, "more": null}"#,
    ];
    let spread = objects.map(|object| object.replace(", ", ",\n  "));
    for text in [
        objects.join("\r\n\n"),
        format!("[{}]", objects.join(",")),
        spread.join("\n"),
        format!("// rows\n{}", objects.join("\n")),
        format!("```json\n[{}]\n```\n", objects.join(",\n")),
    ] {
        assert_eq!(rows(&read(text)), usual());
    }
    assert_eq!(rows(&read(r#"{"user":18446744073709551615,"item":"a"}"#))[0].0, "18446744073709551615");
    refused(format!("{}\n{{\"user\": 1, \"it", objects[0]), &["line 2", "not a JSON object"]);
    refused(
        format!("{}\n{{\"user\": 1, \"item\": 2, \"rating\": null}}", objects[0]),
        &["line 2", "missing"],
    );
    refused(r#"{"user":{"0":1,"1":2},"item":{"0":1,"1":2}}"#, &["by column"]);
    refused("[1, 2]\n[1, 3]\n", &["named fields"]);
    let late = "{\"user\":1,\"item\":2}\n".repeat(300) + objects[0];
    refused(late, &["line 301", "\"rating\""]);
}

#[test]
fn matrix_market() {
    let matrix = |kind: &str, body: &str| format!("%%MatrixMarket matrix {kind}\n% note\n{body}");
    assert_eq!(
        rows(&read(matrix("coordinate real general", "2 20 3\n1 10 4.5\n1 20 3\n2 10 5e0\n"))),
        usual()
    );
    assert_eq!(
        rows(&read(matrix("coordinate integer symmetric", "2 2 2\n1 1 7\n2 1 3\n"))),
        owned(&[("1", "1", 7.0), ("2", "1", 3.0), ("1", "2", 3.0)])
    );
    assert_eq!(values(&read(matrix("coordinate real skew-symmetric", "2 2 1\n2 1 3\n"))), [3.0, -3.0]);
    assert_eq!(values(&read(matrix("coordinate pattern general", "2 2 1\n2 1\n"))), [1.0]);
    refused(matrix("coordinate real general", "2 2 2\n1 1 1\n"), &["declares 2 entries but has 1"]);
    refused(matrix("coordinate real general", "2 2 1\n1 3 1\n"), &["column of entry 1"]);
    refused(matrix("coordinate real general", "2 2 1\n1 1 x\n"), &["line 4"]);
    refused(matrix("array real general", "1 1\n1\n"), &["coordinate"]);
}

#[test]
fn netflix() {
    let ratings = read("10:\r\n1,4,2005-09-06\r\n2,5,2005-09-07\r\n20:\r\n1,3,1970-01-02\r\n");
    assert_eq!(rows(&ratings), owned(&[("1", "10", 4.0), ("2", "10", 5.0), ("1", "20", 3.0)]));
    assert_eq!(times(&ratings)[2], 86_400_000);
    let lines = "7,4,2005-09-06\n".repeat(50_000);
    let items: Vec<String> =
        rows(&read(format!("1:\n{lines}2:\n{lines}"))).into_iter().map(|row| row.1).collect();
    assert_eq!(items, [vec!["1"; 50_000], vec!["2"; 50_000]].concat());
}

/// A user, an item, a rating or a null, and a day.
type Typed<'a> = (u64, &'a str, Option<f64>, i32);

/// A Parquet file with one row group for each of `groups`.
pub fn parquet(groups: &[&[Typed<'_>]]) -> Vec<u8> {
    let schema = "message m { optional double rating; required binary item (STRING); \
                  required int64 user_id (INTEGER(64,false)); required int32 day_date (DATE); }";
    let schema = Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    for rows in groups {
        let mut group = writer.next_row_group().unwrap();
        macro_rules! column {
            ($kind:ty, $values:expr, $levels:expr) => {
                let mut column = group.next_column().unwrap().unwrap();
                column.typed::<$kind>().write_batch(&$values.collect::<Vec<_>>(), $levels, None).unwrap();
                column.close().unwrap();
            };
        }
        let present: Vec<i16> = rows.iter().map(|row| row.2.is_some().into()).collect();
        column!(DoubleType, rows.iter().filter_map(|row| row.2), Some(&present));
        column!(ByteArrayType, rows.iter().map(|row| row.1.into()), None);
        column!(Int64Type, rows.iter().map(|row| row.0 as i64), None);
        column!(Int32Type, rows.iter().map(|row| row.3), None);
        group.close().unwrap();
    }
    writer.into_inner().unwrap()
}

#[test]
fn parquet_keeps_types_and_nulls() {
    let file = parquet(&[&[(u64::MAX, "007", Some(1.234), 1)], &[(2, "#é", Some(-3e20), 2)]]);
    for bytes in [gzip(&file), file.clone()] {
        let ratings = read(bytes);
        assert_eq!(rows(&ratings), owned(&[("18446744073709551615", "007", 1.234), ("2", "#é", -3e20)]));
        assert_eq!(times(&ratings), [86_400_000, 172_800_000]);
    }
    refused_with(&file, &columns("rating,item"), &["row 2", "rounding"]);
    refused(parquet(&[&[(1, "a", Some(1.0), 0), (1, "b", None, 0)]]), &["row 2", "rating is missing"]);
    refused(&file[..file.len() - 9], &["Parquet"]);
}

/// A workbook whose sheets are written as CSV without quotes. Each starts at B2.
pub fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let (mut listed, mut related, mut members) = (String::new(), String::new(), Vec::new());
    for (at, (name, table)) in sheets.iter().enumerate() {
        listed += &format!(r#"<sheet name="{name}" sheetId="{at}" r:id="r{at}"/>"#);
        related +=
            &format!(r#"<Relationship Id="r{at}" Type="{kind}/worksheet" Target="worksheets/s{at}.xml"/>"#);
        let mut xml = String::from("<worksheet><sheetData>");
        for (line, row) in table.lines().zip(2..) {
            xml += &format!(r#"<row r="{row}">"#);
            for (cell, column) in line.split(',').zip('B'..) {
                xml += &match cell.parse::<f64>() {
                    Ok(_) => format!(r#"<c r="{column}{row}"><v>{cell}</v></c>"#),
                    Err(_) => format!(r#"<c r="{column}{row}" t="inlineStr"><is><t>{cell}</t></is></c>"#),
                };
            }
            xml += "</row>";
        }
        members.push((format!("xl/worksheets/s{at}.xml"), xml + "</sheetData></worksheet>"));
    }
    let root = format!(r#"<Relationship Id="r" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>"#);
    members.extend([
        ("[Content_Types].xml".into(), "<Types/>".into()),
        ("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")),
        (
            "xl/workbook.xml".into(),
            format!(r#"<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>"#),
        ),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{related}</Relationships>")),
    ]);
    zip(&members.iter().map(|(name, xml)| (name.as_str(), xml.as_bytes())).collect::<Vec<_>>())
}

#[test]
fn xlsx() {
    let titled = format!("Survey\n\n{USUAL}");
    assert_eq!(rows(&read(workbook(&[("About", "Made in May"), ("Data", &titled), ("Empty", "")]))), usual());
    assert_eq!(rows(&read(workbook(&[("Bare", "1,10,4.5\n1,20,3\n2,10,5")]))), usual());
    let two = workbook(&[("Old", "user,item\n1,2"), ("New", USUAL)]);
    refused(&two, &["--sheet", "\"Old\", \"New\""]);
    for sheet in ["new", "2"] {
        assert_eq!(rows(&read_with(&two, &options(|o| o.sheet = Some(sheet.into())))), usual());
    }
    refused(workbook(&[("S", "user,item,rating\n1,2,3\n\n1,3,")]), &["row 5", "rating is missing"]);
    refused(workbook(&[("S", "user,item,rating\n1234567890123450000,2,3")]), &["row 3", "rounding"]);
}
