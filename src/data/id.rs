//! Recognising ids that a spreadsheet or a dataframe has blanked, rounded or turned into floats.

use crate::ids::Texts;

/// Whether a cell says that there is no value. Words such as `NA` and `null` could be names,
/// so they count only `among_numbers`.
pub fn is_missing(cell: &[u8], among_numbers: bool) -> bool {
    const SURE: [&str; 10] =
        ["\\N", "<NA>", "#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!"];
    const WORDS: [&str; 10] = ["-", "inf", "na", "n/a", "nan", "null", "none", "nil", "undefined", "?"];
    match cell.trim_ascii() {
        [] => true,
        [b'\\' | b'<' | b'#', ..] => SURE.iter().any(|word| word.as_bytes() == cell),
        _ => among_numbers && WORDS.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(cell)),
    }
}

/// Whether this is a long number that lost its last digits: `1.23457E+18`.
pub fn is_rounded(id: &[u8]) -> bool {
    let id = id.strip_prefix(b"-").unwrap_or(id);
    if let [b'1'..=b'9', b'.', .., b'E', b'+', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9'] = id {
        return true;
    }
    let [b'1'..=b'9', fraction @ .., b'E' | b'e', b'+', tens @ b'0'..=b'9', ones @ b'0'..=b'9'] = id else {
        return false;
    };
    let exponent = usize::from((tens - b'0') * 10 + (ones - b'0'));
    match fraction {
        // R writes 100000 as `1e+05`, exactly. Spreadsheets start to round at twelve digits.
        [] => exponent >= 11,
        [b'.' | b',', digits @ ..] => {
            digits.iter().all(u8::is_ascii_digit) && (digits.len() < exponent || exponent >= 15)
        }
        _ => false,
    }
}

/// `12` for a whole number written as a float, `12.0` or `1.200000e+01`, if that is exact.
pub fn without_zero_fraction(id: &str) -> Option<String> {
    let (mantissa, shift) = match id.split_once('+') {
        Some((start, exponent)) => {
            (start.strip_suffix(['e', 'E'])?, exponent.parse().ok().filter(|&shift| shift < 16)?)
        }
        None => (Some(id).filter(|id| id.ends_with('0') && id.contains('.'))?, 0),
    };
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let (moved, zeros) = fraction.split_at_checked(shift).unwrap_or((fraction, ""));
    let digits = format!("{whole}{moved:0<shift$}");
    let usual = digits.parse::<i64>().is_ok_and(|n| n.unsigned_abs() < 1 << 53 && n.to_string() == digits);
    (usual && !is_rounded(id.as_bytes()) && zeros.bytes().all(|byte| byte == b'0')).then_some(digits)
}

/// The ids as whole numbers, if every one is a whole number written as a float. That is what a
/// dataframe makes of a column of integers that once had a gap.
pub fn as_whole_numbers(ids: &Texts) -> Option<Texts> {
    ids.iter().map(without_zero_fraction).collect::<Option<Texts>>().filter(|ids| !ids.is_empty())
}
