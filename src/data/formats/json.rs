//! JSON Lines, streamed; and an array of objects, or objects over several lines, read whole.

use super::in_file;
use crate::data::table::{Batch, Collector, Origin, Role, SAMPLE_ROWS, SampleRow, role_of};
use crate::data::text::{Blocks, count_lines, first_line, lines};
use crate::data::{fault::Fault, id::without_zero_fraction, row::Row};
use crate::error::{Result, bail, grouped, quoted};
use crate::system::limits::{MAX_COLUMNS, check_memory};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::collections::HashMap;

/// How many objects of a whole document go into one block.
const BLOCK: usize = 4096;

/// Whether a line is blank, a comment or a code fence.
fn is_aside(line: &[u8]) -> bool {
    matches!(line.trim_ascii(), [] | [b'#', ..] | [b'/', b'/', ..] | [b'`', b'`', b'`', ..])
}

/// `text` from its first line that is not an aside.
fn past_asides(mut text: &[u8]) -> &[u8] {
    while let (line, length @ 1..) = first_line(text)
        && is_aside(line)
    {
        text = &text[length..];
    }
    text.trim_ascii_start()
}

pub fn matches(head: &[u8]) -> bool {
    let head = past_asides(head);
    let mut marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
    let is_array =
        || lines(head).next().is_some_and(|line| serde_json::from_slice::<&RawValue>(line).is_ok());
    match (marks.next(), marks.next()) {
        (Some(b'{'), Some(b'"' | b'}' | b'\'')) | (Some(b'['), Some(b'{' | b'[' | b']')) => true,
        (Some(b'['), _) => is_array(),
        _ => false,
    }
}

pub fn read(mut blocks: Blocks<'_>, mut origin: Origin, collector: &mut Collector<'_>) -> Result<()> {
    let head = past_asides(blocks.peek_bytes().map_err(|fault| in_file(fault, &origin))?);
    let opens_only =
        lines(head).next().is_some_and(|line| matches!(line.trim_ascii_end().last(), Some(b'{' | b',')));
    if head.starts_with(b"[") || opens_only {
        let text = blocks.rest().map_err(|fault| in_file(fault, &origin))?;
        origin.format += "JSON";
        let document = past_asides(&text).trim_ascii_end();
        return read_document(document.strip_suffix(b"```").unwrap_or(document), origin, collector);
    }
    origin.format += "JSON Lines";
    let head = blocks.peek().map_err(|fault| in_file(fault, &origin))?;
    let columns = begin(lines(head), origin, collector)?;
    collector.drain(
        0,
        || blocks.next(None),
        |block, batch| {
            lines(block).try_for_each(|line| {
                batch.line += 1;
                push(line, &columns, batch)
            })
        },
    )
}

fn read_document(text: &[u8], mut origin: Origin, collector: &mut Collector<'_>) -> Result<()> {
    check_memory(32 * count_objects(text), "reading the JSON")?;
    let values: serde_json::Result<Vec<&RawValue>> = match text.trim_ascii_start() {
        [b'[', rest @ ..] if !matches!(rest.trim_ascii_start(), [b'{' | b']', ..]) => {
            bail!(Data, "{}: the JSON has no named fields; write one object for each row", origin.name)
        }
        [b'[', ..] => serde_json::from_slice(text),
        _ => serde_json::Deserializer::from_slice(text).into_iter().collect(),
    };
    let values = match values {
        Ok(values) if values.is_empty() => return Ok(()),
        Ok(values) => values,
        Err(cause) => bail!(Data, "{} is not valid JSON ({cause}); export it again", origin.name),
    };
    (origin.unit, origin.bytes) = ("object", None);
    let columns = begin(values.iter().map(|value| value.get().as_bytes()), origin, collector)?;
    let mut blocks = values.chunks(BLOCK);
    collector.drain(
        0,
        || Ok(blocks.next()),
        |block, batch| {
            block.iter().try_for_each(|value| {
                batch.line += 1;
                push(value.get().as_bytes(), &columns, batch)
            })
        },
    )
}

/// An upper bound on the number of values in a document.
fn count_objects(text: &[u8]) -> u64 {
    memchr::memchr_iter(b',', text).count() as u64 + count_lines(text)
}

/// Starts the table with the keys of the first objects, and gives each key's column.
fn begin<'a>(
    texts: impl Iterator<Item = &'a [u8]>,
    mut origin: Origin,
    collector: &mut Collector<'_>,
) -> Result<HashMap<String, usize>> {
    let (mut names, mut columns, mut sample) = (Vec::new(), HashMap::new(), Vec::new());
    for Object(fields) in texts.filter_map(|text| serde_json::from_slice(text).ok()).take(SAMPLE_ROWS) {
        let mut row = Row::literal();
        for (Key(key), value) in fields {
            let column = *columns.entry(key.to_string()).or_insert(names.len());
            names.extend((column == names.len()).then(|| key.into_owned()));
            if names.len() > MAX_COLUMNS / 16 {
                bail!(
                    Limit,
                    "{}: objects have over {} keys; write one object for each row",
                    origin.name,
                    grouped(MAX_COLUMNS / 16)
                );
            }
            row.cells.resize(names.len(), Cow::default());
            row.cells[column] = cell(value);
        }
        // `{"user": {"0": 1, ...}, ...}` is how pandas writes a table unless told otherwise.
        if !row.is_blank()
            && row
                .cells
                .iter()
                .all(|cell| matches!(cell[..], [b'{', .., b'}'] | [b'[', .., b']'] if cell.contains(&b',')))
        {
            bail!(
                Data,
                "{}: the JSON is by column, or nested; write one object for each row (orient=\"records\")",
                origin.name
            );
        }
        sample.push(SampleRow::new(&row, 0, 0));
    }
    if names.is_empty() {
        bail!(
            Data,
            "{} starts like JSON, but has no valid object; export it again as JSON Lines",
            origin.name
        );
    }
    origin.names = Some(names);
    collector.begin(origin, &sample)?;
    Ok(columns)
}

fn push(text: &[u8], columns: &HashMap<String, usize>, batch: &mut Batch<'_>) -> Result<(), Fault> {
    if is_aside(text) {
        return Ok(());
    }
    let fields = match serde_json::from_slice(text) {
        Ok(Object(fields)) => fields,
        Err(cause) => {
            let what = if str::from_utf8(text).is_ok() {
                "is not a JSON object"
            } else {
                "is not UTF-8 (see `encoding`)"
            };
            batch.reject(|| format!("it {what}, from character {}", cause.column()));
            return Ok(());
        }
    };
    let mut row = Row::literal();
    row.cells.resize(columns.len(), Cow::default());
    for (Key(key), value) in fields {
        match columns.get(&*key) {
            Some(&column) if batch.reads(column) => {
                row.typed |=
                    batch.schema.columns.get(Role::Value) == Some(column) && !value.get().starts_with('"');
                row.cells[column] = cell(value);
            }
            None if batch.could_use(Role::Value)
                && role_of(&key).is_some_and(|found| found.0 == Role::Value) =>
            {
                return Err(Fault::new(
                    batch.line,
                    format!("{} appears here but not in the first rows; choose with `columns`", quoted(&key)),
                ));
            }
            _ => {}
        }
    }
    if row.is_blank() {
        batch.reject(|| "the object has none of the fields that are read".into());
        return Ok(());
    }
    batch.push(&row)
}

/// A value as text. Numbers keep all their digits.
fn cell(value: &RawValue) -> Cow<'_, [u8]> {
    let raw = value.get();
    let text: Cow<str> = match raw.as_bytes() {
        b"null" => "".into(),
        [b'"', ..] => serde_json::from_str(raw).map_or("".into(), |Key(text)| text),
        _ if raw.contains(['.', '+']) => without_zero_fraction(raw).map_or(raw.into(), Cow::from),
        _ => raw.into(),
    };
    match text {
        Cow::Borrowed(text) => text.as_bytes().into(),
        Cow::Owned(text) => text.into_bytes().into(),
    }
}

/// A string, borrowed unless it has escapes.
#[derive(serde::Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's fields in order, with their values unparsed.
struct Object<'a>(Vec<(Key<'a>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(field) = map.next_entry()? {
            self.0.push(field);
        }
        Ok(self)
    }
}
