//! A reversible guard for ids and titles in CSV output.
//!
//! A guarded cell starts with `'`, which makes a spreadsheet take it as text. After that,
//! control characters are written as `\u{1b}` and backslashes are doubled.

use std::borrow::Cow;

/// `text` in a form that is no spreadsheet formula and holds no terminal escape.
pub fn escape_cell(text: &str) -> Cow<'_, str> {
    if !needs_guard(text) {
        return text.into();
    }
    let mut cell = String::from("'");
    for character in text.chars() {
        match character {
            '\\' => cell.push_str("\\\\"),
            _ if is_control(character) => cell.extend(character.escape_unicode()),
            _ => cell.push(character),
        }
    }
    cell.into()
}

/// The exact inverse of [`escape_cell`]. Anything that it cannot have written is left alone.
pub fn unescape_cell(cell: &str) -> Cow<'_, str> {
    match cell.strip_prefix('\'').and_then(decode) {
        Some(text) if escape_cell(&text) == cell => text.into(),
        _ => cell.into(),
    }
}

/// True of dangerous text, and of harmless text that would be taken for a guarded cell.
fn needs_guard(text: &str) -> bool {
    let bare = text.trim_start_matches(|c: char| c == '\'' || c.is_whitespace());
    let is_number = || bare.ends_with(|c: char| c.is_ascii_digit()) && bare.parse::<f64>().is_ok();
    let formula =
        bare.starts_with(['=', '+', '@', '＝', '＋', '－', '＠']) || (bare.starts_with('-') && !is_number());
    formula || text.contains(is_control) || (text.starts_with('\'') && text.contains("\\u{"))
}

/// Control characters, and those that reorder the text around them.
fn is_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn decode(mut rest: &str) -> Option<String> {
    let mut text = String::new();
    while let Some((plain, escape)) = rest.split_once('\\') {
        text.push_str(plain);
        if let Some(after) = escape.strip_prefix('\\') {
            text.push('\\');
            rest = after;
        } else {
            let (digits, after) = escape.strip_prefix("u{")?.split_once('}')?;
            text.push(char::from_u32(u32::from_str_radix(digits, 16).ok()?)?);
            rest = after;
        }
    }
    Some(text + rest)
}
