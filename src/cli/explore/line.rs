//! A typed line as command-line arguments. Titles are full of spaces and apostrophes, so a value
//! is not split as a shell would: it runs up to the next flag.

pub struct Line<'a> {
    pub verb: &'a str,
    /// What comes before any flag.
    pub subject: &'a str,
    /// Each flag, and the text after it.
    flags: Vec<(&'a str, &'a str)>,
}

pub fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.trim().split_once(char::is_whitespace).unwrap_or((text.trim(), ""));
    (word, rest.trim_start())
}

pub fn unquoted(text: &str) -> &str {
    ['"', '\''].into_iter().find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(text)
}

fn is_flag(text: &str) -> bool {
    let long = text.strip_prefix("--").is_some_and(|name| name.starts_with(|c: char| c.is_ascii_lowercase()));
    long || text.strip_prefix("-k").is_some_and(|rest| !rest.starts_with(char::is_alphabetic))
}

/// Where each flag starts.
pub fn flag_starts(text: &str) -> impl Iterator<Item = usize> {
    text.match_indices(' ').map(|(space, _)| space + 1).filter(|&start| is_flag(&text[start..]))
}

impl<'a> Line<'a> {
    pub fn parse(text: &'a str) -> Self {
        let cuts: Vec<usize> = flag_starts(text).chain([text.len()]).collect();
        let (verb, subject) = first_word(&text[..cuts[0]]);
        Self { verb, subject, flags: cuts.windows(2).map(|cut| first_word(&text[cut[0]..cut[1]])).collect() }
    }

    /// Whether the line says whom or what it asks about.
    pub fn has_subject(&self) -> bool {
        let names_one =
            |flag: &str| ["--user", "--item", "--ratings", "--all"].iter().any(|name| flag.starts_with(name));
        !self.subject.is_empty() || self.flags.iter().any(|(flag, _)| names_one(flag))
    }

    /// The arguments of the query command, with a stand-in for its model file.
    pub fn arguments(&self, own_ratings: bool) -> Vec<String> {
        let mut arguments = vec![self.verb.to_owned(), "MODEL".into()];
        match (self.verb, first_word(self.subject)) {
            _ if own_ratings => arguments.push("--ratings=yours".into()),
            (_, ("", _)) => {}
            ("predict", (user, item)) => arguments
                .extend([user, unquoted(item)].map(String::from).into_iter().filter(|word| !word.is_empty())),
            ("similar", _) => arguments.push(format!("--item={}", unquoted(self.subject))),
            _ => arguments.push(format!("--user={}", unquoted(self.subject))),
        }
        let join = |&(flag, value): &(&str, &str)| {
            if value.is_empty() { flag.into() } else { format!("{flag}={}", unquoted(value)) }
        };
        arguments.extend(self.flags.iter().map(join));
        arguments
    }
}
