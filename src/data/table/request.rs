//! What is wanted from a table, and the user's options in checked form.

use super::events::EventWeights;
use super::given_columns::GivenColumns;
use super::kind::{Kind, Role};
use super::time::TimeFormat;
use crate::data::id::is_missing;
use crate::data::text::Delimiter;
use crate::data::{Layout, ReadOptions};
use crate::error::{Result, bail, quoted};
use encoding_rs::Encoding;

/// One file's kind and options.
#[derive(Debug)]
pub struct Request {
    pub kind: Kind,
    pub columns: Option<GivenColumns>,
    pub delimiter: Option<Delimiter>,
    pub encoding: Option<&'static Encoding>,
    pub header: Option<bool>,
    pub decimal: Option<u8>,
    pub time_format: TimeFormat,
    pub sheet: Option<String>,
    pub skip_bad_rows: bool,
    pub layout: Option<Layout>,
    /// What stands for no rating, and the same as a number.
    pub missing: Option<(String, Option<f32>)>,
    pub events: Option<EventWeights>,
}

impl Request {
    pub fn new(kind: Kind, options: &ReadOptions) -> Result<Self> {
        let for_titles = ReadOptions {
            columns: options.titles_columns.clone(),
            encoding: options.titles_encoding.clone(),
            skip_bad_rows: options.skip_bad_rows,
            ..ReadOptions::default()
        };
        let options = if kind == Kind::Titles { &for_titles } else { options };
        let decimal = match options.decimal {
            None => None,
            Some(mark @ ('.' | ',')) => Some(mark as u8),
            Some(other) => bail!(Settings, "`decimal` must be . or , and not {other:?}"),
        };
        check_layout(kind, options)?;
        Ok(Self {
            kind,
            layout: options.layout,
            missing: options.missing.as_deref().map(|text| (text.trim().into(), text.trim().parse().ok())),
            events: options.event_weights.as_deref().map(EventWeights::parse).transpose()?,
            columns: options.columns.as_deref().map(|text| GivenColumns::parse(text, kind)).transpose()?,
            delimiter: options.delimiter.as_deref().map(Delimiter::parse).transpose()?,
            encoding: options.encoding.as_deref().map(|label| encoding(label, kind)).transpose()?,
            header: options.header,
            decimal,
            time_format: TimeFormat::parse(options.date_format.as_deref())?,
            sheet: options.sheet.clone(),
            skip_bad_rows: options.skip_bad_rows,
        })
    }

    /// Whether a grid's cell holds no rating.
    pub fn is_missing(&self, cell: &str) -> bool {
        is_missing(cell.as_bytes(), true) || self.marks_missing(cell, cell.parse().ok())
    }

    /// Whether a cell, which reads as `value`, is what `missing` names.
    #[inline]
    pub fn marks_missing(&self, cell: &str, value: Option<f32>) -> bool {
        self.missing
            .as_ref()
            .is_some_and(|(text, number)| text == cell.trim() || (value.is_some() && value == *number))
    }
}

fn check_layout(kind: Kind, options: &ReadOptions) -> Result<()> {
    let (missing, events) = (options.missing.is_some(), options.event_weights.is_some());
    match options.layout {
        Some(Layout::Lists) if !matches!(kind, Kind::Ratings | Kind::Pairs) => {
            bail!(Settings, "`layout=lists` is for a table of ratings or pairs; leave it out here")
        }
        Some(Layout::Wide) if kind != Kind::Ratings => {
            bail!(Settings, "`layout=wide` is for a table of ratings; leave it out here")
        }
        Some(Layout::Lists) if missing || events || options.columns.is_some() => bail!(
            Settings,
            "`layout=lists` has only a user and then items, so `columns`, `missing` and `event_weights` do not apply"
        ),
        _ if (missing || events) && !kind.roles().contains(&Role::Value) => {
            bail!(Settings, "`missing` and `event_weights` are for a table with ratings; leave them out here")
        }
        _ => Ok(()),
    }
}

/// The encoding with this WHATWG label, or this name in Python.
fn encoding(label: &str, kind: Kind) -> Result<&'static Encoding> {
    let label = label.to_ascii_lowercase().replace('_', "-");
    let standard = match label.as_str() {
        "latin-1" | "ansi" => "latin1",
        "utf-8-sig" => "utf-8",
        "utf16" | "utf-16-le" => "utf-16le",
        "utf-16-be" => "utf-16be",
        "cp932" => "shift-jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "mac-roman" | "macroman" => "macintosh",
        other => other,
    };
    let Some(encoding) = Encoding::for_label_no_replacement(standard.as_bytes()) else {
        let (setting, label) = (kind.setting("encoding"), quoted(&label));
        bail!(
            Settings,
            "`{setting}` {label} is not known; try utf-8, utf-16le, latin1, cp1251, gbk or shift_jis"
        );
    };
    Ok(encoding)
}
