//! Matrix Market coordinate files. Rows are users and columns are items, numbered from 1.

use super::{delimited, in_file};
use crate::data::intern::FIRST_TEXT;
use crate::data::table::{Collector, Origin, Role, SampleRow};
use crate::data::text::{Blocks, Delimiter, Dialect, first_line};
use crate::error::{Result, bail, grouped, quoted};

pub fn matches(head: &[u8]) -> bool {
    head.get(..14).is_some_and(|start| start.eq_ignore_ascii_case(b"%%MatrixMarket"))
}

pub fn read(mut blocks: Blocks<'_>, mut origin: Origin, collector: &mut Collector<'_>) -> Result<()> {
    let name = origin.name.clone();
    let head = blocks.peek().map_err(|fault| in_file(fault, &origin))?;
    let (banner, mut at) = first_line(head);
    let banner = String::from_utf8_lossy(banner).to_lowercase();
    let words: Vec<&str> = banner.split_whitespace().skip(1).take(5).collect();
    let [
        "matrix",
        "coordinate",
        field @ ("real" | "double" | "integer" | "unsigned-integer" | "pattern"),
        symmetry @ ("general" | "symmetric" | "skew-symmetric"),
    ] = words[..]
    else {
        bail!(
            Data,
            "{name} is Matrix Market {}; only a sparse (coordinate) real, integer or pattern matrix is read",
            quoted(&words.join(" "))
        );
    };
    let mut line = 1;
    let size = loop {
        let (text, length) = first_line(&head[at..]);
        (at, line) = (at + length, line + 1);
        if length == 0 || !matches!(text.trim_ascii(), [] | [b'%', ..]) {
            break String::from_utf8_lossy(text).into_owned();
        }
    };
    let figures: Option<Vec<usize>> = size.split_whitespace().take(4).map(|word| word.parse().ok()).collect();
    let Some(&[rows, columns, entries]) = figures.as_deref() else {
        bail!(
            Data,
            "{name}, line {line}: expected the numbers of rows, columns and entries, not {}",
            quoted(&size)
        );
    };
    blocks.skip(at);

    let dialect = Dialect::new(Delimiter::Blanks);
    let names = &["user", "item", "rating"][..if field == "pattern" { 2 } else { 3 }];
    origin.format += &format!("Matrix Market ({symmetry}, numbered from 1)");
    origin.names = Some(names.iter().map(|&name| name.into()).collect());
    (origin.delimiter, origin.typed) = (Some(Delimiter::Blanks), true);
    let (good, bad) = collector.counts();
    let schema = collector.begin(origin, &[SampleRow::of_numbers(names.len())])?;
    collector.drain(line, || blocks.next(None), |block, batch| delimited::scan(block, &dialect, batch))?;

    let found = collector.counts().0 - good + collector.counts().1 - bad;
    if found != entries {
        let (found, entries) = (grouped(found), grouped(entries));
        bail!(
            Data,
            "{name} declares {entries} entries but has {found}; it is cut off or was edited, so export it again"
        );
    }
    for (role, codes) in [Role::User, Role::Item].into_iter().zip(collector.codes_from(good)) {
        let (noun, bound) =
            if schema.columns.get(role) == Some(0) { ("row", rows) } else { ("column", columns) };
        // An index of nine digits or more is kept as text, and cannot be compared here.
        let outside = |&code: &u32| {
            code == 0 || (code as usize > bound && (code < FIRST_TEXT || bound < FIRST_TEXT as usize))
        };
        if let Some(entry) = codes.iter().position(outside) {
            bail!(
                Data,
                "{name}: the {noun} of entry {} is not from 1 to {}, as declared",
                entry + 1,
                grouped(bound)
            );
        }
    }
    match symmetry {
        "general" => Ok(()),
        _ if rows.max(columns) >= FIRST_TEXT as usize => {
            bail!(
                Limit,
                "{name}: a symmetric matrix must have under {} rows; write it as general",
                grouped(FIRST_TEXT as usize)
            )
        }
        _ => collector.mirror(good, if symmetry == "symmetric" { 1.0 } else { -1.0 }),
    }
}
