//! The options for reading a file, which settle what cannot be detected.

use std::path::PathBuf;

/// How a table's rows hold the ratings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Layout {
    /// One rating a row.
    Rows,
    /// A user, and then all their items.
    Lists,
    /// A grid: a row for each user, and a column for each item.
    Wide,
}

/// How to read a file. Everything is detected by default; each field settles one ambiguity,
/// and is spelled as the command line's flag.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The columns that hold the user, item, rating and time, in that order and separated by
    /// commas. Each is a name or a position from 1, and `-` stands for none: `uid,sku,-,4`.
    /// They may be labelled instead: `user=uid,item=sku,time=4`.
    pub columns: Option<String>,
    /// How rows hold the ratings. With `None` it is one a row, and a table that looks otherwise is refused.
    pub layout: Option<Layout>,
    /// The value that stands for no rating, such as `0` or `99`. In a grid an empty cell always does.
    pub missing: Option<String>,
    /// The value of each kind of event in a log: `view=1,cart=3,buy=5`. A weight of 0 leaves a kind out.
    pub event_weights: Option<String>,
    /// The text between fields, or `tab`, `space` (any run of blanks), `comma`, `semicolon`,
    /// `pipe` or `none` (one field a line).
    pub delimiter: Option<String>,
    /// The text encoding, by its WHATWG label: `utf-8`, `latin1`, `shift_jis`, `utf-16le`...
    pub encoding: Option<String>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// The decimal mark, `.` or `,`. The other one may then group thousands.
    pub decimal: Option<char>,
    /// How times are written: `dmy`, `mdy`, `s`, `ms`, `us`, `ns` or a `strftime` pattern.
    pub date_format: Option<String>,
    /// The sheet of a workbook, by name or position from 1.
    pub sheet: Option<String>,
    /// Leaves out, and counts, rows with a missing id or a value that is not a finite number.
    pub skip_bad_rows: bool,
    /// A file of item ids and titles, in place of any that lies beside the ratings.
    pub titles: Option<PathBuf>,
    /// As [`encoding`](Self::encoding), for the titles file.
    pub titles_encoding: Option<String>,
    /// The titles file's columns that hold the item and its title, as in [`columns`](Self::columns).
    pub titles_columns: Option<String>,
}
