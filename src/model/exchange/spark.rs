//! Spark's model folders: a line of JSON, and each side's `id` and `features` in Parquet.

use super::{Manifest, Table};
use crate::error::{Error, ErrorKind, Result, bail, quoted};
use crate::{Model, Preset, Side};
use parquet::data_type::{FloatType, Int32Type};
use parquet::errors::ParquetError;
use parquet::file::{reader::SerializedFileReader, writer::SerializedFileWriter};
use parquet::record::Field;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub const FOLDERS: [&str; 3] = ["userFactors", "itemFactors", "metadata"];
const MLLIB_FOLDERS: [&str; 2] = ["data/user", "data/product"];
const ML_CLASS: &str = "org.apache.spark.ml.recommendation.ALSModel";
/// The Python estimator's model: the same layout, with ids that may be long or text.
const OWN_CLASS: &str = "als_gpu.spark.ALSModel";
const MLLIB_CLASS: &str = "org.apache.spark.mllib.recommendation.MatrixFactorizationModel";
const SCHEMA: &str = "message spark_schema { required int32 id; \
    optional group features (LIST) { repeated group list { required float element; } } }";
/// Rows per row group, which is the unit that Spark reads in parallel.
const GROUP: usize = 1 << 16;

/// The integer that reads back as exactly `id`.
fn integer(id: &str) -> Option<i32> {
    id.parse().ok().filter(|number: &i32| number.to_string() == id)
}

pub fn check_ids(model: &Model) -> Result<()> {
    for side in Side::BOTH {
        if let Some(id) = model.ids(side).find(|id| integer(id).is_none()) {
            bail!(
                Model,
                "Spark's ALSModel takes only 32-bit integer ids with no leading zeros, and {} {} is not one; use `format=csv` \
                 or `format=npy`, or train with als_gpu.spark.ALS, which takes any id",
                side.noun(),
                quoted(id)
            );
        }
    }
    Ok(())
}

pub fn write(model: &Model, folder: &Path) -> Result<()> {
    let [users, items, metadata] = FOLDERS.map(|name| folder.join(name));
    for folder in [&users, &items, &metadata] {
        fs::create_dir_all(folder).map_err(|cause| Error::io("create", folder, &cause))?;
    }
    let width = model.settings().rank + if model.objective.has_biases() { 2 } else { 0 };
    for (side, folder) in [(Side::Users, users), (Side::Items, items)] {
        model.write_file(&folder.join("part-00000.parquet"), |out| {
            write_side(model, side, width, out).map_err(io::Error::other)
        })?;
    }
    let line = serde_json::json!({
        "class": ML_CLASS,
        "timestamp": jiff::Timestamp::now().as_millisecond(),
        "sparkVersion": "3.5.0",
        "uid": "ALS_als_gpu",
        "paramMap": {},
        "defaultParamMap": {
            "blockSize": 4096, "coldStartStrategy": "nan", "itemCol": "item", "predictionCol": "prediction", "userCol": "user",
        },
        "rank": width,
    });
    model.write_file(&metadata.join("part-00000"), |out| writeln!(out, "{line}"))
}

fn write_side(
    model: &Model,
    side: Side,
    width: usize,
    out: &mut (dyn Write + Send),
) -> Result<(), ParquetError> {
    let schema = Arc::new(parquet::schema::parser::parse_message_type(SCHEMA)?);
    let mut file = SerializedFileWriter::new(out, schema, Arc::default())?;
    let (ids, mut numbers): (Vec<i32>, _) =
        (model.ids(side).filter_map(integer).collect(), model.plain_vectors(side));
    for ids in ids.chunks(GROUP) {
        let features: Vec<f32> = numbers.by_ref().take(ids.len() * width).collect();
        let repetition: Vec<i16> = (0..features.len()).map(|at| i16::from(at % width != 0)).collect();
        let mut group = file.next_row_group()?;
        let mut column = group.next_column()?.expect("the schema has ids");
        column.typed::<Int32Type>().write_batch(ids, None, None)?;
        column.close()?;
        let mut column = group.next_column()?.expect("the schema has features");
        column.typed::<FloatType>().write_batch(
            &features,
            Some(&vec![2; features.len()]),
            Some(&repetition),
        )?;
        column.close()?;
        group.close()?;
    }
    file.close().map(drop)
}

/// A folder's data files, in order. Spark marks its other files with `_` or `.`.
fn part_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let entries = entries.map_err(|cause| Error::io("read the folder", folder, &cause))?;
    let is_data = |entry: &&fs::DirEntry| !entry.file_name().to_string_lossy().starts_with(['_', '.']);
    let mut paths: Vec<PathBuf> = entries.iter().filter(is_data).map(fs::DirEntry::path).collect();
    paths.sort();
    Ok(paths)
}

pub fn read(folder: &Path, manifest: &mut Manifest) -> Result<[Table; 2]> {
    let mut json = Vec::new();
    for path in part_files(&folder.join(FOLDERS[2]))? {
        json.extend(fs::read(&path).map_err(|cause| Error::io("read", &path, &cause))?);
    }
    let metadata: serde_json::Value = serde_json::from_slice(&json).unwrap_or_default();
    let names = match metadata["class"].as_str() {
        Some(ML_CLASS | OWN_CLASS) => [FOLDERS[0], FOLDERS[1]],
        Some(MLLIB_CLASS) => MLLIB_FOLDERS,
        class => bail!(
            Model,
            "{} is not one of Spark's ALS models (its class is {}); of a Pipeline, give the ALS stage's folder",
            folder.display(),
            class.map_or("missing".into(), quoted)
        ),
    };
    let width = metadata["rank"].as_u64().unwrap_or_default() as usize;
    let biased = manifest
        .settings
        .as_ref()
        .is_some_and(|own| own.preset == Preset::Default && own.rank.checked_add(2) == Some(width));
    let mut tables = [Table::default(), Table::default()];
    for (side, name) in Side::BOTH.into_iter().zip(names) {
        let (table, mut id_type) = (&mut tables[side], "int");
        let mut add = |id: &Field, features: &[f64]| {
            let (factors, extra) = features.split_at(if biased { width - 2 } else { width });
            match id {
                Field::Str(text) => {
                    table.ids.push(text);
                    id_type = "str";
                }
                number => table.ids.push(&number.to_string()),
            }
            table.factors.extend_from_slice(factors);
            table.biases.push(match (extra, side) {
                (&[bias, _], Side::Users) => bias - manifest.mean.unwrap_or(0.0),
                (&[_, bias], Side::Items) => bias,
                _ => 0.0,
            });
        };
        for path in part_files(&folder.join(name))? {
            let file = File::open(&path).map_err(|cause| Error::io("read", &path, &cause))?;
            crate::system::panics::contain(|| read_part(file, width, &mut add))
                .unwrap_or_else(|| Err(ParquetError::General("it is damaged".into())))
                .map_err(|cause| {
                    Error::new(
                        ErrorKind::Model,
                        format!("cannot read {}: {cause}; save the model again", path.display()),
                    )
                })?;
        }
        if manifest.format.is_none() {
            manifest.labels.insert(format!("{}_id_type", side.noun()), id_type.into());
        }
    }
    Ok(tables)
}

fn read_part(file: File, width: usize, add: &mut impl FnMut(&Field, &[f64])) -> Result<(), ParquetError> {
    let number = |field: &Field| match *field {
        Field::Float(value) => Some(value.into()),
        Field::Double(value) => Some(value),
        _ => None,
    };
    for row in SerializedFileReader::new(file)? {
        let row = row?;
        let field = |name: &str| row.get_column_iter().find(|column| column.0 == name).map(|column| column.1);
        let features: Option<Vec<f64>> = match field("features") {
            Some(Field::ListInternal(list)) => list.elements().iter().map(number).collect(),
            _ => None,
        };
        match (field("id"), features) {
            (Some(id @ (Field::Int(_) | Field::Long(_) | Field::Str(_))), Some(features))
                if features.len() == width =>
            {
                add(id, &features)
            }
            _ => return Err(ParquetError::General(format!("a row lacks an id or {width} features"))),
        }
    }
    Ok(())
}
