//! Typed columns, as Arrow holds them. Numbers stay numbers on their way to the collector.

use crate::data::Layout;
use crate::data::fault::Fault;
use crate::data::row::{Number, Row};
use crate::data::table::{Collector, Kind, Origin, SAMPLE_ROWS, SampleRow};
use crate::error::{Error, ErrorKind, Result, quoted};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrowPrimitiveType, RecordBatch, types::*};
use arrow_schema::{ArrowError, DataType, Fields, TimeUnit};
use std::borrow::Cow;

/// How many rows go into one block.
pub const BLOCK: usize = 16384;

/// A table that can be read from its start, with some of its columns.
pub struct Batches<'a, F> {
    pub name: &'a str,
    pub format: &'a str,
    /// Its first rows, with all columns.
    pub head: RecordBatch,
    /// The names of the columns that hold UUIDs, where their types do not say so.
    pub uuids: Vec<String>,
    /// Gives all its rows, with the columns at these ascending places.
    pub project: F,
}

/// A column, or a field of a column of structs.
struct Leaf {
    name: String,
    path: Vec<usize>,
    uuid: bool,
}

pub fn damaged(format: &str, cause: impl ToString) -> Fault {
    Fault::new(0, format!("it cannot be read as {format} ({}); write it again", quoted(&cause.to_string())))
}

pub fn failure(name: &str, format: &str, cause: impl ToString) -> Error {
    Error::new(ErrorKind::Data, format!("{name}: {}", damaged(format, cause).cause))
}

pub fn read<I, F>(table: Batches<'_, F>, collector: &mut Collector<'_>) -> Result<()>
where
    F: FnOnce(&[usize]) -> Result<I>,
    I: Iterator<Item = Result<RecordBatch, ArrowError>>,
{
    let (Batches { name, format, head, uuids, project }, request) = (table, collector.request);
    let lists = request.layout == Some(Layout::Lists) || matches!(request.kind, Kind::Features(_));
    let mut leaves = leaves(head.schema().fields(), lists);
    leaves.iter_mut().for_each(|leaf| leaf.uuid |= uuids.contains(&leaf.name));
    let (mut sample, all) = (
        Vec::new(),
        leaves.iter().enumerate().map(|(at, leaf)| (at, leaf.path[0], leaf)).collect::<Vec<_>>(),
    );
    let sampled = each_row(&head.slice(0, head.num_rows().min(SAMPLE_ROWS)), &all, leaves.len(), |row| {
        sample.push(SampleRow::new(row, 0, 0));
        Ok(())
    });
    sampled.map_err(Fault::into_error)?;
    let names = Some(leaves.iter().map(|leaf| leaf.name.clone()).collect());
    let schema = collector.begin(
        Origin { name: name.into(), format: format.into(), unit: "row", names, ..Origin::default() },
        &sample,
    )?;

    let mut used = all;
    used.retain(|&(at, ..)| schema.reads(at, request.kind));
    let mut roots: Vec<usize> = used.iter().map(|column| column.1).collect();
    roots.dedup();
    used.iter_mut().for_each(|(_, root, _)| *root = roots.partition_point(|other| other < root));
    let (mut batches, mut rest) = (project(&roots)?, head.slice(0, 0));
    let next = || {
        while rest.num_rows() == 0 {
            let Some(batch) = batches.next() else { return Ok(None) };
            rest = batch.map_err(|cause| damaged(format, cause))?;
        }
        let block = rest.slice(0, rest.num_rows().min(BLOCK));
        rest = rest.slice(block.num_rows(), rest.num_rows() - block.num_rows());
        Ok(Some(block))
    };
    collector.drain(0, next, |block, batch| {
        each_row(block, &used, leaves.len(), |row| {
            batch.line += 1;
            batch.push(row)
        })
    })
}

/// The columns, with structs opened up. A list has no one value for a row, so it counts only if `lists` do.
fn leaves(fields: &Fields, lists: bool) -> Vec<Leaf> {
    let mut found = Vec::new();
    for (at, field) in fields.iter().enumerate() {
        match field.data_type() {
            DataType::Struct(inner) => found.extend(leaves(inner, lists).into_iter().map(|leaf| Leaf {
                name: format!("{}.{}", field.name(), leaf.name),
                path: [&[at], &leaf.path[..]].concat(),
                ..leaf
            })),
            kind if kind.is_nested() && !lists => {}
            _ => {
                let uuid = field.extension_type_name() == Some("arrow.uuid");
                found.push(Leaf { name: field.name().clone(), path: vec![at], uuid });
            }
        }
    }
    found
}

/// Visits rows of `width` cells. Each of `columns` is a place in the row, a place in `block`, and its leaf.
fn each_row(
    block: &RecordBatch,
    columns: &[(usize, usize, &Leaf)],
    width: usize,
    mut visit: impl FnMut(&Row<'_>) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let reader = |&(at, root, leaf): &(usize, usize, &Leaf)| {
        let array =
            leaf.path[1..].iter().fold(block.column(root), |array, &field| array.as_struct().column(field));
        (at, cells(array, leaf.uuid))
    };
    let readers: Vec<_> = columns.iter().map(reader).collect();
    let mut row = Row { cells: vec![Cow::default(); width], numbers: vec![None; width], ..Row::literal() };
    (0..block.num_rows()).try_for_each(|index| {
        for (at, read) in &readers {
            (row.numbers[*at], row.cells[*at]) = match read(index) {
                Cell::Number(number) => (Some(number), Cow::default()),
                Cell::Text(text) => (None, text),
            };
        }
        visit(&row)
    })
}

enum Cell<'a> {
    Number(Number),
    /// Empty for a null.
    Text(Cow<'a, [u8]>),
}

const NULL: Cell<'_> = Cell::Text(Cow::Borrowed(&[]));

type Cells<'a> = Box<dyn Fn(usize) -> Cell<'a> + 'a>;

fn owned(text: String) -> Cell<'static> {
    Cell::Text(text.into_bytes().into())
}

fn whole<'a, N: Into<i128>>(number: N) -> Cell<'a> {
    let number = number.into();
    number.try_into().map_or_else(|_| owned(number.to_string()), |number| Cell::Number(Number::Whole(number)))
}

/// A float with this many bits of precision. Dataframes write a null as NaN.
fn real(value: f64, bits: i32) -> Cell<'static> {
    if value.is_nan() { NULL } else { Cell::Number(Number::Real { value, exact: 2f64.powi(bits) }) }
}

/// A count of units of so many nanoseconds.
fn instant(count: impl Into<i128>, nanoseconds: i128) -> Cell<'static> {
    (count.into() * nanoseconds / 1_000_000)
        .try_into()
        .map_or(NULL, |millis| Cell::Number(Number::Instant(millis)))
}

fn decimal(number: i128, scale: i8) -> Cell<'static> {
    match 10_i128.checked_pow(scale.max(0) as u32) {
        Some(unit) if scale >= 0 && number % unit == 0 => whole(number / unit),
        _ => real(number as f64 / 10f64.powi(scale.into()), 53),
    }
}

/// Bytes that are no text are shown in hexadecimal.
fn bytes(bytes: &[u8], uuid: bool) -> Cell<'_> {
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    match str::from_utf8(bytes) {
        _ if uuid && bytes.len() == 16 => {
            owned([0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex(&bytes[part])).join("-"))
        }
        Ok(_) => Cell::Text(bytes.into()),
        Err(_) => owned(hex(bytes)),
    }
}

/// A list's values, separated as tags are.
fn joined(list: &dyn Array) -> Cell<'static> {
    let text = |cell| match cell {
        Cell::Number(number) => number.text().into_bytes(),
        Cell::Text(text) => text.into_owned(),
    };
    Cell::Text((0..list.len()).map(cells(list, false)).map(text).collect::<Vec<_>>().join(&b'|').into())
}

/// Reads an array's cells by their index.
fn cells(array: &dyn Array, uuid: bool) -> Cells<'_> {
    fn of<'a, T: ArrowPrimitiveType>(
        array: &'a dyn Array,
        cell: impl Fn(T::Native) -> Cell<'a> + 'a,
    ) -> Cells<'a> {
        let array = array.as_primitive::<T>();
        Box::new(move |at| if array.is_null(at) { NULL } else { cell(array.value(at)) })
    }
    macro_rules! each {
        ($array:expr, $cell:expr) => {{
            let (array, cell) = ($array, $cell);
            Box::new(move |at| if array.is_null(at) { NULL } else { cell(array.value(at)) })
        }};
    }
    fn text(text: &str) -> Cell<'_> {
        Cell::Text(text.as_bytes().into())
    }
    let list = |list: arrow_array::ArrayRef| joined(&list);
    match *array.data_type() {
        DataType::Boolean => each!(array.as_boolean(), whole::<bool>),
        DataType::Int8 => of::<Int8Type>(array, whole),
        DataType::Int16 => of::<Int16Type>(array, whole),
        DataType::Int32 => of::<Int32Type>(array, whole),
        DataType::Int64 => of::<Int64Type>(array, whole),
        DataType::UInt8 => of::<UInt8Type>(array, whole),
        DataType::UInt16 => of::<UInt16Type>(array, whole),
        DataType::UInt32 => of::<UInt32Type>(array, whole),
        DataType::UInt64 => of::<UInt64Type>(array, whole),
        DataType::Float16 => of::<Float16Type>(array, |value| real(value.into(), 11)),
        DataType::Float32 => of::<Float32Type>(array, |value| real(value.into(), 24)),
        DataType::Float64 => of::<Float64Type>(array, |value| real(value, 53)),
        DataType::Decimal32(_, scale) => {
            of::<Decimal32Type>(array, move |number| decimal(number.into(), scale))
        }
        DataType::Decimal64(_, scale) => {
            of::<Decimal64Type>(array, move |number| decimal(number.into(), scale))
        }
        DataType::Decimal128(_, scale) => of::<Decimal128Type>(array, move |number| decimal(number, scale)),
        DataType::Decimal256(precision, scale) => {
            of::<Decimal256Type>(array, move |number| match number.to_i128() {
                Some(number) => decimal(number, scale),
                None if scale <= 0 => owned(Decimal256Type::format_decimal(number, precision, scale)),
                None => {
                    let digits = Decimal256Type::format_decimal(number, precision, scale);
                    owned(digits.trim_end_matches('0').trim_end_matches('.').into())
                }
            })
        }
        DataType::Timestamp(TimeUnit::Second, _) => {
            of::<TimestampSecondType>(array, |n| instant(n, 1_000_000_000))
        }
        DataType::Timestamp(TimeUnit::Millisecond, _) => {
            of::<TimestampMillisecondType>(array, |n| instant(n, 1_000_000))
        }
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            of::<TimestampMicrosecondType>(array, |n| instant(n, 1000))
        }
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            of::<TimestampNanosecondType>(array, |n| instant(n, 1))
        }
        DataType::Date32 => of::<Date32Type>(array, |days| instant(days, 86_400_000_000_000)),
        DataType::Date64 => of::<Date64Type>(array, |n| instant(n, 1_000_000)),
        DataType::Duration(TimeUnit::Second) => of::<DurationSecondType>(array, whole),
        DataType::Duration(TimeUnit::Millisecond) => of::<DurationMillisecondType>(array, whole),
        DataType::Duration(TimeUnit::Microsecond) => of::<DurationMicrosecondType>(array, whole),
        DataType::Duration(TimeUnit::Nanosecond) => of::<DurationNanosecondType>(array, whole),
        DataType::Utf8 => each!(array.as_string::<i32>(), text),
        DataType::LargeUtf8 => each!(array.as_string::<i64>(), text),
        DataType::Utf8View => each!(array.as_string_view(), text),
        DataType::Binary => each!(array.as_binary::<i32>(), move |value| bytes(value, uuid)),
        DataType::LargeBinary => each!(array.as_binary::<i64>(), move |value| bytes(value, uuid)),
        DataType::BinaryView => each!(array.as_binary_view(), move |value| bytes(value, uuid)),
        DataType::FixedSizeBinary(_) => each!(array.as_fixed_size_binary(), move |value| bytes(value, uuid)),
        DataType::List(_) => each!(array.as_list::<i32>(), list),
        DataType::LargeList(_) => each!(array.as_list::<i64>(), list),
        DataType::FixedSizeList(..) => each!(array.as_fixed_size_list(), list),
        DataType::Dictionary(..) => {
            let array = array.as_any_dictionary();
            let (keys, values) = (cells(array.keys(), false), cells(array.values(), uuid));
            Box::new(move |at| match keys(at) {
                Cell::Number(Number::Whole(key)) => values(key as usize),
                _ => NULL,
            })
        }
        _ => Box::new(|_| NULL),
    }
}
