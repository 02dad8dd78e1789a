//! Settings in messages, as each front end writes them.
//!
//! Errors and notes put a setting in backticks, under its Rust name:
//!
//! | In the library | The command | Python |
//! |---|---|---|
//! | `` `lambda_base` `` | `--lambda-base` | `lambda_base` |
//! | `` `layout=lists` `` | `--layout lists` | `layout="lists"` |
//! | `` `implicit=true` `` | `--implicit` | `implicit=True` |
//! | `` `header=false` `` | `--no-header` | `header=False` |
//! | `` `update()` `` | `` `als-gpu update` `` | `update()` |
//!
//! Anything else in backticks stays as it is. So does a user's text, in which
//! [`quoted`](crate::error::quoted) escapes them.

/// A front end's way of writing settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spelling {
    /// As flags.
    Command,
    /// As keyword arguments.
    Python,
}

/// The names that do not follow the pattern: in the library, the command and Python.
const IRREGULAR: [[&str; 3]; 7] = [
    ["k", "-k", "k"],
    ["lambda", "--lambda", "lambda_"],
    ["output", "-o", "output"],
    ["format", "--as", "form"],
    ["ratings", "--ratings FILE", "ratings=..."],
    ["popular()", "--fallback-popular", "popular()"],
    ["import()", "`als-gpu import`", "Model.load()"],
];

impl Spelling {
    /// The text of an [`Error`](crate::Error) or a [note](crate::Event::Note), which names settings
    /// as Rust does, with each written this way.
    pub fn apply(self, message: &str) -> String {
        let mut marks =
            message.match_indices('`').map(|(at, _)| at).filter(|&at| !message[..at].ends_with('\\'));
        let (mut spelled, mut copied, mut open) = (String::new(), 0, marks.next());
        while let (Some(start), Some(end)) = (open, marks.next()) {
            open = match self.setting(&message[start + 1..end]) {
                Some(setting) => {
                    spelled.extend([&message[copied..start], &setting]);
                    copied = end + 1;
                    marks.next()
                }
                None => Some(end),
            };
        }
        spelled + &message[copied..]
    }

    /// `name`, `name=value` or `call()` written this way, or `None` for any other text.
    fn setting(self, text: &str) -> Option<String> {
        let (name, value) = text.split_once('=').map_or((text, None), |(name, value)| (name, Some(value)));
        let word = name.strip_suffix("()").unwrap_or(name);
        if word.is_empty() || !word.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_') {
            return None;
        }
        let name = match (IRREGULAR.iter().find(|names| names[0] == name), self) {
            (Some([_, flag, _]), Self::Command) => flag.to_string(),
            (Some([_, _, keyword]), Self::Python) => keyword.to_string(),
            (None, Self::Command) if word != name => format!("`als-gpu {word}`"),
            (None, Self::Command) => format!("--{}", name.replace('_', "-")),
            (None, Self::Python) => name.into(),
        };
        Some(match (value, self) {
            (None, _) | (Some("true"), Self::Command) => name,
            (Some("false"), Self::Command) => name.replacen("--", "--no-", 1),
            (Some(value), Self::Command) => format!("{name} {}", shell_word(value)),
            (Some("true"), Self::Python) => format!("{name}=True"),
            (Some("false"), Self::Python) => format!("{name}=False"),
            (Some(number), Self::Python) if number.parse::<f64>().is_ok_and(f64::is_finite) => {
                format!("{name}={number}")
            }
            (Some(value), Self::Python) => format!("{name}={}", serde_json::Value::from(value)),
        })
    }
}

/// `text` as one word for a shell, so that a hint can be pasted whatever a file's header holds.
fn shell_word(text: &str) -> String {
    match !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || ",.=/:_-+%@".contains(c)) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

#[cfg(test)]
mod tests {
    use super::Spelling::{Command, Python};
    use crate::error::quoted;

    #[test]
    fn each_front_end_has_its_own_form() {
        for (library, command, python) in [
            (
                "raise `lambda` or `lambda_base`",
                "raise --lambda or --lambda-base",
                "raise lambda_ or lambda_base",
            ),
            ("`k` is 0", "-k is 0", "k is 0"),
            ("add `implicit=true`", "add --implicit", "add implicit=True"),
            ("`header=false`", "--no-header", "header=False"),
            ("`layout=wide` `missing=0`", "--layout wide --missing 0", r#"layout="wide" missing=0"#),
            ("`columns=rating=it's $x`", r"--columns 'rating=it'\''s $x'", r#"columns="rating=it's $x""#),
            ("use `update()`", "use `als-gpu update`", "use update()"),
            ("a stray ` and `rank`", "a stray ` and --rank", "a stray ` and rank"),
        ] {
            assert_eq!((&*Command.apply(library), &*Python.apply(library)), (command, python));
        }
    }

    #[test]
    fn other_text_stays() {
        for text in ["run `git lfs pull`".into(), "``".into(), format!("no user {}", quoted("`rank`"))] {
            assert_eq!([Command.apply(&text), Python.apply(&text)], [text.clone(), text]);
        }
    }
}
