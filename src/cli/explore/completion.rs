//! Tab completion of commands and titles.

use super::line::{first_word, flag_starts};
use crate::Recommender;
use crate::cli::output::printable;
use rustyline::completion::Completer;
use rustyline::{Context, Helper, highlight::Highlighter, hint::Hinter, validate::Validator};

const VERBS: [&str; 8] = ["forget", "help", "history", "predict", "quit", "rate", "recommend", "similar"];
/// The most titles offered at once.
const OFFERED: usize = 40;

pub struct Titles<'m>(pub &'m Recommender);

/// The part of a title that `text` ends with, if a title belongs there.
fn title_so_far(text: &str) -> Option<&str> {
    let typed = match (flag_starts(text).last(), first_word(text)) {
        (Some(flag), _) => text[flag..].strip_prefix("--item ")?.trim(),
        (None, ("similar", rest)) => rest,
        (None, ("predict" | "rate", rest)) => first_word(rest).1,
        _ => return None,
    };
    (!typed.is_empty()).then(|| &text[text.trim_end().len() - typed.len()..])
}

impl Completer for Titles<'_> {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let text = &line[..cursor];
        if !text.contains(' ') {
            return Ok((
                0,
                VERBS.iter().filter(|verb| verb.starts_with(text)).map(|verb| format!("{verb} ")).collect(),
            ));
        }
        let Some(typed) = title_so_far(text) else { return Ok((cursor, Vec::new())) };
        let mut titles: Vec<&str> =
            self.0.searcher().titled(typed).into_iter().filter_map(|item| self.0.title_at(item)).collect();
        let begins = |title: &&str| title.to_lowercase().starts_with(&typed.to_lowercase());
        if titles.iter().any(begins) {
            titles.retain(begins);
        }
        Ok((
            cursor - typed.len(),
            titles.iter().take(OFFERED).map(|title| printable(title).into_owned()).collect(),
        ))
    }
}

impl Hinter for Titles<'_> {
    type Hint = String;
}
impl Highlighter for Titles<'_> {}
impl Validator for Titles<'_> {}
impl Helper for Titles<'_> {}
