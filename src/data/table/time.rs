//! Times, as counts since 1970 or as dates. Dates without a zone are taken as UTC.
//!
//! `01/02/2024` is read day first and remembered, and the rest of the file decides at the end.

use super::row_set::RowSet;
use crate::data::{fault::Fault, row::Number};
use crate::error::{Result, bail, quoted};
use jiff::civil::{Date, Time};
use jiff::fmt::{strtime::BrokenDownTime, temporal::Pieces};
use jiff::{Timestamp, tz::Offset};

const DAY: i64 = 86_400_000;
/// Counts below this are seconds: it is the year 5138 in seconds, and 1973 in milliseconds.
pub const SECONDS_BELOW: i64 = 100_000_000_000;
const WORDY_DATES: [&str; 9] = [
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %d %Y",
    "%B %d %Y",
    "%a, %d %b %Y",
    "%d/%b/%Y",
];
const CLOCKS: [&str; 7] = [
    "%H:%M:%S%.f",
    "%H:%M",
    "%I:%M:%S %p",
    "%I:%M %p",
    "%H:%M:%S%.f %z",
    "%H:%M:%S%.f %:z",
    "%H:%M:%S%.f%:z",
];

/// The user's `date_format`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum TimeFormat {
    Detect,
    DayFirst,
    MonthFirst,
    /// Counts since 1970: 0 is seconds, 1 milliseconds, 2 microseconds and 3 nanoseconds.
    Unit(u32),
    Pattern(String),
}

impl TimeFormat {
    pub fn parse(text: Option<&str>) -> Result<Self> {
        let Some(text) = text else { return Ok(Self::Detect) };
        if let Some(power) = ["s", "ms", "us", "ns"].iter().position(|unit| *unit == text) {
            return Ok(Self::Unit(power as u32));
        }
        Ok(match text.to_ascii_lowercase().as_str() {
            "dmy" => Self::DayFirst,
            "mdy" => Self::MonthFirst,
            _ if text.contains('%') => Self::Pattern(text.into()),
            _ => bail!(
                Settings,
                "`date_format` must be dmy, mdy, s, ms, us, ns or a pattern such as %d.%m.%Y, not {}",
                quoted(text)
            ),
        })
    }
}

/// What the times read so far have shown.
#[derive(Debug, Default)]
pub struct Clock {
    /// The first reason why the times cannot be used.
    pub fault: Option<Fault>,
    /// One bit for each unit that a count was in: seconds are the lowest.
    pub units: u8,
    day_first: bool,
    month_first: bool,
    /// The rows that become another date if the month comes first.
    open: RowSet,
    example: Option<Fault>,
}

impl Clock {
    /// The milliseconds in `cell`, which belongs to `row` and stands on `line`.
    pub fn read(&mut self, cell: &[u8], format: &TimeFormat, row: usize, line: u64) -> i64 {
        if self.fault.is_some() {
            return 0;
        }
        let millis = str::from_utf8(cell).ok().and_then(|cell| self.parse(cell.trim(), format, row, line));
        millis.unwrap_or_else(|| {
            let cause = match String::from_utf8_lossy(cell).trim() {
                "" => "the time is missing".into(),
                cell => {
                    format!("{} is not a time in a known form; describe it with `date_format`", quoted(cell))
                }
            };
            self.fault = Some(Fault::new(line, cause));
            0
        })
    }

    /// The same for a cell that is stored as a number.
    pub fn read_number(&mut self, number: Number, format: &TimeFormat, row: usize, line: u64) -> i64 {
        let millis = match (number, format) {
            (Number::Instant(millis), _) => Some(millis),
            (_, TimeFormat::Pattern(_)) => None,
            (Number::Whole(whole), _) => self.scale(Some(whole), whole as f64, format),
            (Number::Real { value, .. }, _) => self.scale(None, value, format),
        };
        millis.unwrap_or_else(|| self.read(number.text().as_bytes(), format, row, line))
    }

    fn parse(&mut self, cell: &str, format: &TimeFormat, row: usize, line: u64) -> Option<i64> {
        if let TimeFormat::Pattern(pattern) = format {
            let parts = BrokenDownTime::parse(pattern, cell).ok()?;
            let instant = parts.timestamp().map(Timestamp::as_millisecond);
            return instant
                .or_else(|| Some(millis(parts.to_date().ok()?, parts.to_time().ok(), parts.offset())));
        }
        if let Some(millis) = self.count(cell, format) {
            return Some(millis);
        }
        let cell = cell.strip_suffix(" UTC").or(cell.strip_suffix(" GMT")).unwrap_or(cell);
        if cell.as_bytes().get(4) == Some(&b'-')
            && let Ok(iso) = Pieces::parse(cell)
        {
            return Some(millis(iso.date(), iso.time(), iso.to_numeric_offset()));
        }
        let (date, rest, open) = self.numeric_date(cell, format).or_else(|| wordy_date(cell))?;
        let rest = rest.trim_start_matches([' ', 'T', ',', ':']);
        let (time, offset) = if rest.is_empty() {
            (None, None)
        } else {
            let clock = CLOCKS.iter().find_map(|pattern| BrokenDownTime::parse(pattern, rest).ok())?;
            (Some(clock.to_time().ok()?), clock.offset())
        };
        if open {
            // The swap at the end works on the date in UTC, which a zone may have moved.
            if offset.is_some_and(|offset| offset != Offset::UTC) {
                return None;
            }
            self.open.insert(row);
            self.example.get_or_insert_with(|| Fault::new(line, cell));
        }
        Some(millis(date, time, offset))
    }

    fn count(&mut self, cell: &str, format: &TimeFormat) -> Option<i64> {
        let whole = cell.parse::<i64>().ok();
        let count = match whole {
            Some(whole) => whole as f64,
            None if cell.contains(',') => fast_float2::parse(cell.replacen(',', ".", 1)).ok()?,
            None => fast_float2::parse(cell).ok()?,
        };
        self.scale(whole, count, format)
    }

    /// The milliseconds in a `count` of the unit that `format` gives, or that its size suggests.
    fn scale(&mut self, whole: Option<i64>, count: f64, format: &TimeFormat) -> Option<i64> {
        let power = match format {
            TimeFormat::Unit(power) => *power,
            _ => (0..4).find(|&power| count.abs() < SECONDS_BELOW as f64 * 1000_f64.powi(power as i32))?,
        };
        self.units |= u8::from(count != 0.0) << power;
        match whole {
            Some(whole) => (i128::from(whole) * 1000 / 1000_i128.pow(power)).try_into().ok(),
            None => Some(count * 1000_f64.powi(1 - power as i32))
                .filter(|ms| ms.abs() < 9e18)
                .map(|ms| ms.round() as i64),
        }
    }

    /// Reads a date of three numbers, with the year first or last. Also gives the text after it, and whether
    /// its day and month could be swapped.
    fn numeric_date<'a>(&mut self, cell: &'a str, format: &TimeFormat) -> Option<(Date, &'a str, bool)> {
        let (date, rest) = cell.split_at(cell.find([' ', 'T', ',']).unwrap_or(cell.len()));
        let separator = date.chars().find(|c| matches!(c, '/' | '-' | '.'))?;
        let (first, others) = date.split_once(separator)?;
        let (second, third) = others.split_once(separator)?;
        if first.len() == 4 {
            return Some((
                Date::new(first.parse().ok()?, second.parse().ok()?, third.parse().ok()?).ok()?,
                rest,
                false,
            ));
        }
        let year = match (third.len(), third.parse::<u16>().ok()? as i16) {
            (4, year) => year,
            (2, year) => year + if year < 69 { 2000 } else { 1900 },
            _ => return None,
        };
        let (first, second) = (first.parse().ok()?, second.parse().ok()?);
        let (day_first, month_first) =
            (Date::new(year, second, first).ok(), Date::new(year, first, second).ok());
        let date = match (format, day_first, month_first) {
            (TimeFormat::MonthFirst, ..) => month_first?,
            (TimeFormat::DayFirst, ..) => day_first?,
            _ if separator == '.' && day_first.is_some() => {
                self.day_first = true;
                day_first?
            }
            (_, None, _) => {
                self.month_first |= month_first.is_some();
                month_first?
            }
            // With two digits throughout, `24/01/31` may have its year first.
            (_, _, None) if third.len() == 2 => return None,
            (_, _, None) => {
                self.day_first = true;
                day_first?
            }
            _ => return Some((day_first?, rest, first != second)),
        };
        Some((date, rest, false))
    }

    /// Adds a later batch, whose first row is `first_row`.
    pub fn absorb(&mut self, later: Self, first_row: usize, place: &impl Fn(Fault) -> Fault) {
        self.fault = self.fault.take().or(later.fault.map(place));
        self.example = self.example.take().or(later.example.map(place));
        self.units |= later.units;
        self.day_first |= later.day_first;
        self.month_first |= later.month_first;
        self.open.absorb(&later.open, first_row);
    }

    /// Corrects the dates whose day and month were in doubt, or says why the times cannot be used.
    pub fn settle(self, times: &mut [i64]) -> Result<(), Fault> {
        if let Some(fault) = self.fault {
            return Err(fault);
        }
        if self.units.count_ones() > 1 {
            let cause =
                "the times are not all in one unit by their size; name it with `date_format` s, ms, us or ns";
            return Err(Fault::new(0, cause));
        }
        let Some(example) = self.example else { return Ok(()) };
        if self.day_first == self.month_first {
            let cause = format!(
                "{} may have the day or the month first; pass `date_format=dmy` or `date_format=mdy`",
                quoted(&example.cause)
            );
            return Err(Fault { cause, ..example });
        }
        for row in self.open.iter().filter(|_| self.month_first) {
            let read =
                Timestamp::from_millisecond(times[row]).map(|time| Offset::UTC.to_datetime(time).date());
            if let Ok((read, Ok(meant))) =
                read.map(|date| (date, Date::new(date.year(), date.day(), date.month())))
            {
                times[row] += millis(meant, None, None) - millis(read, None, None);
            }
        }
        Ok(())
    }
}

fn wordy_date(cell: &str) -> Option<(Date, &str, bool)> {
    WORDY_DATES.iter().find_map(|pattern| {
        let (parts, length) = BrokenDownTime::parse_prefix(pattern, cell).ok()?;
        Some((parts.to_date().ok().filter(|date| date.year() > 999)?, cell.get(length..)?, false))
    })
}

fn millis(date: Date, time: Option<Time>, offset: Option<Offset>) -> i64 {
    let days = date.duration_since(Date::constant(1970, 1, 1)).as_hours() / 24;
    let clock = time.map_or(0, |time| time.duration_since(Time::midnight()).as_millis() as i64);
    days * DAY + clock - 1000 * i64::from(offset.map_or(0, Offset::seconds))
}

/// Whether `cell` is a count or a date.
pub fn is_time(cell: &str) -> bool {
    let formats = [TimeFormat::Detect, TimeFormat::DayFirst];
    cell.len() < 64 && formats.iter().any(|format| Clock::default().parse(cell, format, 0, 0).is_some())
}

/// Whether `cell` is a date, and not a count.
pub fn is_date(cell: &str) -> bool {
    Clock::default().count(cell, &TimeFormat::Detect).is_none() && is_time(cell)
}

/// Whether `cell` is a date, or a count that falls between 1990 and 2040 in some unit.
pub fn looks_like_time(cell: &str) -> bool {
    match Clock::default().count(cell, &TimeFormat::Detect) {
        Some(millis) => (631_152_000_000..2_208_988_800_000).contains(&millis),
        None => is_time(cell),
    }
}
