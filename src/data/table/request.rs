//! What is wanted from a table, and the user's options in checked form.

use super::columns::Choice;
use super::time::TimeFormat;
use crate::data::ReadOptions;
use crate::data::text::Delimiter;
use crate::error::{Result, bail, quoted};
use encoding_rs::Encoding;

/// What a column holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    User,
    Item,
    Value,
    Time,
    Title,
}

impl Role {
    pub const ALL: [Self; 5] = [Self::User, Self::Item, Self::Value, Self::Time, Self::Title];

    pub fn noun(self) -> &'static str {
        ["user", "item", "rating", "time", "title"][self as usize]
    }
}

/// What a file holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Ratings,
    Pairs,
    /// A list of users or of items.
    Ids(Role),
    /// One person's ratings.
    Personal,
    Titles,
}

impl Kind {
    /// The columns that are read, in the order that `--columns` names them.
    pub fn roles(self) -> &'static [Role] {
        match self {
            Self::Ratings => &[Role::User, Role::Item, Role::Value, Role::Time],
            Self::Pairs => &[Role::User, Role::Item],
            Self::Ids(Role::User) => &[Role::User],
            Self::Ids(_) => &[Role::Item],
            Self::Personal => &[Role::Item, Role::Value, Role::User],
            Self::Titles => &[Role::Item, Role::Title],
        }
    }

    /// The columns that must be there.
    pub fn required(self) -> &'static [Role] {
        &self.roles()[..if self.is_list() { 1 } else { 2 }]
    }

    /// Whether one column is enough.
    pub fn is_list(self) -> bool {
        matches!(self, Self::Ids(_) | Self::Personal)
    }

    /// The flag that sets `option` for this kind of file.
    pub fn flag(self, option: &str) -> String {
        format!("--{}{option}", if self == Self::Titles { "titles-" } else { "" })
    }

    /// The end of a message that asks which column is which.
    pub fn columns_remedy(self) -> String {
        let roles = if self == Self::Personal { &self.roles()[..2] } else { self.roles() };
        let nouns: Vec<String> = roles.iter().map(|role| role.noun().to_uppercase()).collect();
        let (required, optional) = nouns.split_at(self.required().len());
        let optional = if optional.is_empty() { String::new() } else { format!("[,{}]", optional.join(",")) };
        let (flag, required) = (self.flag("columns"), required.join(","));
        format!("say which to read with {flag} {required}{optional}, by name or by position from 1")
    }
}

/// One file's kind and options.
#[derive(Debug)]
pub struct Request {
    pub kind: Kind,
    pub columns: Option<Choice>,
    pub delimiter: Option<Delimiter>,
    pub encoding: Option<&'static Encoding>,
    pub header: Option<bool>,
    pub decimal: Option<u8>,
    pub time_format: TimeFormat,
    pub sheet: Option<String>,
    pub skip_bad_rows: bool,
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
        Ok(Self {
            kind,
            columns: options.columns.as_deref().map(|text| Choice::parse(text, kind)).transpose()?,
            delimiter: options.delimiter.as_deref().map(Delimiter::parse).transpose()?,
            encoding: options.encoding.as_deref().map(|label| encoding(label, kind)).transpose()?,
            header: options.header,
            decimal,
            time_format: TimeFormat::parse(options.date_format.as_deref())?,
            sheet: options.sheet.clone(),
            skip_bad_rows: options.skip_bad_rows,
        })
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
        let (flag, label) = (kind.flag("encoding"), quoted(&label));
        bail!(Settings, "{flag} {label} is not known; try utf-8, utf-16le, latin1, cp1251, gbk or shift_jis");
    };
    Ok(encoding)
}
