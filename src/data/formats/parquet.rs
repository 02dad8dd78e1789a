//! Parquet. Only the columns in use are decoded, a few thousand rows at a time.

use super::float_cell;
use crate::data::table::{Collector, Fault, Origin, Role, Row, SAMPLE_ROWS, SampleRow};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::ids::Texts;
use crate::limits::check_memory;
use jiff::Timestamp;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType, Int96};
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};
use std::borrow::Cow;
use std::fmt::Write;
use std::fs::File;

/// How many rows go into one block.
const BLOCK: usize = 8192;

/// One column of a block: the values that are present, and which rows have one.
struct Chunk {
    column: ColumnDescPtr,
    rows: usize,
    levels: Vec<i16>,
    values: Values,
}

enum Values {
    Whole(Vec<i64>),
    Single(Vec<f32>),
    Double(Vec<f64>),
    Bytes(Vec<ByteArray>),
}

/// Reads some columns through all the row groups.
struct Cursor<'a> {
    file: &'a SerializedFileReader<File>,
    leaves: Vec<usize>,
    group: usize,
    readers: Vec<ColumnReader>,
    /// The rows that the current group still owes.
    left: usize,
}

pub fn read(file: File, name: &str, collector: &mut Collector<'_>) -> Result<()> {
    let failed = |cause| Error::new(ErrorKind::Data, format!("{name}: {}", damaged(cause).cause));
    let file = SerializedFileReader::new(file).map_err(failed)?;
    let metadata = file.metadata();
    let schema = metadata.file_metadata().schema_descr();
    let rows =
        metadata.row_groups().iter().fold(0_u64, |sum, group| sum.saturating_add(group.num_rows() as u64));
    if rows == 0 {
        return Ok(());
    }
    check_memory(rows.saturating_mul(12), &format!("reading {name}"))?;
    // A list has no one value for a row.
    let leaves: Vec<usize> =
        (0..schema.num_columns()).filter(|&at| schema.column(at).max_rep_level() == 0).collect();
    let cursor = |leaves| Cursor { file: &file, leaves, group: 0, readers: Vec::new(), left: 0 };

    let head = cursor(leaves.iter().copied().take(256).collect())
        .next(SAMPLE_ROWS)
        .map_err(failed)?
        .unwrap_or_default();
    let head: Vec<Texts> = head.iter().map(Chunk::texts).collect();
    let sampled = |at| {
        let cells = head.iter().map(|texts| texts.get(at).as_bytes().into()).collect();
        SampleRow::new(&Row { cells, ..Row::literal() }, 0, 0)
    };
    let sample: Vec<SampleRow> = (0..head.first().map_or(0, Texts::len)).map(sampled).collect();
    let names = Some(leaves.iter().map(|&leaf| schema.column(leaf).path().string()).collect());
    let origin =
        Origin { name: name.into(), format: "Parquet".into(), unit: "row", names, ..Origin::default() };
    let layout = collector.begin(origin, &sample)?;

    let used: Vec<usize> = (0..leaves.len()).filter(|&at| layout.columns.role_at(at).is_some()).collect();
    let is_text = |at: usize| schema.column(leaves[at]).converted_type() == ConvertedType::UTF8;
    let typed = !layout.columns.get(Role::Value).is_some_and(is_text);
    let mut cursor = cursor(used.iter().map(|&at| leaves[at]).collect());
    collector.drain(
        0,
        || cursor.next(BLOCK).map_err(damaged),
        |chunks, batch| {
            let columns: Vec<Texts> = chunks.iter().map(Chunk::texts).collect();
            let mut row = Row { cells: vec![Cow::default(); leaves.len()], typed, ..Row::literal() };
            (0..chunks[0].rows).try_for_each(|at| {
                batch.line += 1;
                used.iter()
                    .zip(&columns)
                    .for_each(|(&column, texts)| row.cells[column] = texts.get(at).as_bytes().into());
                batch.push(&row)
            })
        },
    )
}

fn damaged(cause: ParquetError) -> Fault {
    let cause = quoted(&cause.to_string());
    Fault::new(
        0,
        format!("this Parquet file cannot be read ({cause}); write it again, with snappy, zstd or gzip"),
    )
}

impl Cursor<'_> {
    fn next(&mut self, most: usize) -> Result<Option<Vec<Chunk>>, ParquetError> {
        while self.left == 0 {
            if self.group == self.file.num_row_groups() {
                return Ok(None);
            }
            let group = self.file.get_row_group(self.group)?;
            self.readers =
                self.leaves.iter().map(|&leaf| group.get_column_reader(leaf)).collect::<Result<_, _>>()?;
            (self.group, self.left) = (self.group + 1, group.metadata().num_rows().try_into()?);
        }
        let rows = self.left.min(most);
        self.left -= rows;
        let schema = self.file.metadata().file_metadata().schema_descr();
        let chunks = self
            .readers
            .iter_mut()
            .zip(&self.leaves)
            .map(|(reader, &leaf)| Chunk::read(reader, schema.column(leaf), rows));
        chunks.collect::<Result<_, _>>().map(Some)
    }
}

impl Chunk {
    fn read(reader: &mut ColumnReader, column: ColumnDescPtr, rows: usize) -> Result<Self, ParquetError> {
        fn take<T: DataType, U>(
            reader: &mut ColumnReaderImpl<T>,
            (rows, levels): (usize, &mut Vec<i16>),
            convert: impl Fn(T::T) -> U,
        ) -> Result<Vec<U>, ParquetError> {
            let mut values = Vec::new();
            if reader.read_records(rows, Some(levels), None, &mut values)?.0 != rows {
                return Err(ParquetError::EOF("a column has too few rows".into()));
            }
            Ok(values.into_iter().map(convert).collect())
        }
        let mut levels = Vec::new();
        let wanted = (rows, &mut levels);
        let widen = |n: i32| if is_unsigned(&column) { i64::from(n as u32) } else { i64::from(n) };
        let values = match reader {
            ColumnReader::BoolColumnReader(reader) => Values::Whole(take(reader, wanted, i64::from)?),
            ColumnReader::Int32ColumnReader(reader) => Values::Whole(take(reader, wanted, widen)?),
            ColumnReader::Int64ColumnReader(reader) => Values::Whole(take(reader, wanted, |n| n)?),
            ColumnReader::Int96ColumnReader(reader) => {
                Values::Whole(take(reader, wanted, |t: Int96| t.to_millis())?)
            }
            ColumnReader::FloatColumnReader(reader) => Values::Single(take(reader, wanted, |x| x)?),
            ColumnReader::DoubleColumnReader(reader) => Values::Double(take(reader, wanted, |x| x)?),
            ColumnReader::ByteArrayColumnReader(reader) => {
                Values::Bytes(take(reader, wanted, |bytes| bytes)?)
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                Values::Bytes(take(reader, wanted, ByteArray::from)?)
            }
        };
        Ok(Self { column, rows, levels, values })
    }

    /// Each row's value as a cell, empty for a null.
    fn texts(&self) -> Texts {
        let (mut texts, mut cell, mut next) = (Texts::default(), String::new(), 0);
        let meaning = Meaning::of(&self.column);
        for row in 0..self.rows {
            cell.clear();
            if self.levels.get(row).is_none_or(|&level| level == self.column.max_def_level()) {
                self.values.write(next, meaning, &mut cell);
                next += 1;
            }
            texts.push(&cell);
        }
        texts
    }
}

/// What a column's stored values stand for.
#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    /// A time, in units of this many nanoseconds.
    Time(i128),
    /// A number with this many decimal places.
    Decimal(i32),
    Half,
    Uuid,
}

fn is_unsigned(column: &ColumnDescriptor) -> bool {
    matches!(column.converted_type(), ConvertedType::UINT_32 | ConvertedType::UINT_64)
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(time)), _) if time.unit == TimeUnit::NANOS => Self::Time(1),
            (Some(LogicalType::Float16), _) => Self::Half,
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Time(1000),
            (_, ConvertedType::TIMESTAMP_MILLIS) => Self::Time(1_000_000),
            (_, ConvertedType::DATE) => Self::Time(86_400_000_000_000),
            (_, ConvertedType::DECIMAL) => Self::Decimal(column.type_scale()),
            _ if column.physical_type() == parquet::basic::Type::INT96 => Self::Time(1_000_000),
            _ if is_unsigned(column) => Self::Unsigned,
            _ => Self::Plain,
        }
    }
}

impl Values {
    fn write(&self, at: usize, meaning: Meaning, cell: &mut String) {
        // Writing to a string cannot fail.
        let _ = match (self, meaning) {
            (Self::Whole(all), Meaning::Unsigned) => write!(cell, "{}", all[at] as u64),
            (Self::Whole(all), Meaning::Decimal(scale)) => cell.write_str(&decimal(all[at].into(), scale)),
            (Self::Whole(all), Meaning::Time(unit)) => {
                let millis = i64::try_from(i128::from(all[at]) * unit / 1_000_000).unwrap_or(i64::MAX);
                Timestamp::from_millisecond(millis).map_or(Ok(()), |time| write!(cell, "{time}"))
            }
            (Self::Whole(all), _) => write!(cell, "{}", all[at]),
            (Self::Single(all), _) => cell.write_str(&float_cell(all[at].into(), 2_f64.powi(24))),
            (Self::Double(all), _) => cell.write_str(&float_cell(all[at], 2_f64.powi(53))),
            (Self::Bytes(all), _) => cell.write_str(&bytes_cell(all[at].data(), meaning)),
        };
    }
}

fn bytes_cell(bytes: &[u8], meaning: Meaning) -> Cow<'_, str> {
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    match (meaning, bytes) {
        (Meaning::Decimal(scale), [first, ..]) if bytes.len() <= 16 => {
            let sign = if *first >= 0x80 { -1 } else { 0 };
            decimal(bytes.iter().fold(sign, |number, &byte| number << 8 | i128::from(byte)), scale).into()
        }
        (Meaning::Decimal(_), _) => "".into(),
        (Meaning::Half, &[low, high]) => {
            let (exponent, fraction) =
                (i32::from(high >> 2 & 31), f64::from(u16::from_le_bytes([low, high & 3])));
            let size = match exponent {
                0 => fraction * 2_f64.powi(-24),
                31 => f64::NAN,
                _ => (1024.0 + fraction) * 2_f64.powi(exponent - 25),
            };
            float_cell(if high >= 0x80 { -size } else { size }, 2048.0).into()
        }
        (Meaning::Uuid, _) if bytes.len() == 16 => {
            [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex(&bytes[part])).join("-").into()
        }
        _ => str::from_utf8(bytes).map_or_else(|_| hex(bytes).into(), Cow::from),
    }
}

fn decimal(number: i128, scale: i32) -> String {
    match 10_i128.checked_pow(scale.max(0) as u32) {
        Some(unit) if number % unit == 0 => (number / unit).to_string(),
        _ => format!("{number}e-{scale}"),
    }
}
