//! `explore`: the query commands at a prompt, over a model that is loaded once.

mod completion;
mod line;

use super::args::QueryCommand;
use super::output::{self, Format};
use super::query::Answerer;
use super::{Console, Failure, Outcome};
use crate::error::{Result, bail, grouped, quoted};
use crate::{Recommender, Side};
use clap::Parser;
use rustyline::{CompletionType, Config, Editor, error::ReadlineError, history::FileHistory};
use std::io::{self, IsTerminal};

const HELP: &str = "\
recommend USER           the best items for a user
recommend --item TITLE   the users most likely to want an item
similar TITLE            items like an item; or: similar --user USER
history USER             what a user rated highest
predict USER TITLE       one predicted rating
rate VALUE TITLE         rate an item as a new person; then a bare `recommend` gives your list
forget                   drop those ratings
help, quit

A TITLE is an id or a part of a title, with no need for quotes; Tab completes it.
The commands' own flags work too: -k 20, --by next, --explain, --min-ratings 50, --ratings FILE, --help.";

#[derive(Parser)]
#[command(name = "", no_binary_name = true, color = clap::ColorChoice::Never, disable_help_subcommand = true)]
#[command(mut_subcommands = |command| command.allow_negative_numbers(true))]
struct Question {
    #[command(subcommand)]
    command: QueryCommand,
}

pub fn run(model: &Recommender, format: Format, console: &Console) -> Outcome {
    let config = Config::builder().completion_type(CompletionType::List).auto_add_history(true).build();
    let mut editor: Editor<_, FileHistory> = Editor::with_config(config).map_err(io::Error::other)?;
    editor.set_helper(Some(completion::Titles(model)));
    // History is a convenience: a file that cannot be read or written must not end the work.
    let history =
        dirs::data_local_dir().filter(|_| io::stdin().is_terminal()).map(|folder| folder.join("als-gpu"));
    let history = history
        .filter(|folder| std::fs::create_dir_all(folder).is_ok())
        .map(|folder| folder.join("explore-history"));
    let _ = history.as_ref().map(|path| editor.load_history(path));

    let [users, items] = Side::BOTH.map(|side| grouped(model.ids(side).len()));
    console.note(&format!("{users} users and {items} items. Type `help` for the commands, `quit` to leave."));
    let mut session = Session { model, format, console, rated: Vec::new() };
    loop {
        let text = match editor.readline("als> ") {
            Ok(text) if matches!(text.trim(), "quit" | "exit" | "q") => return Ok(()),
            Ok(text) => text,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(cause) => {
                return Err(crate::Error::new(
                    crate::ErrorKind::Io,
                    format!("cannot read a command: {cause}"),
                )
                .into());
            }
        };
        let _ = history.as_ref().map(|path| editor.append_history(path));
        match session.obey(&text) {
            Err(Failure::Library(error)) => console.error(&error),
            outcome => outcome?,
        }
    }
}

struct Session<'a> {
    model: &'a Recommender,
    format: Format,
    console: &'a Console,
    /// The ratings given with `rate`.
    rated: Vec<(String, f32)>,
}

impl Session<'_> {
    fn answerer(&self, own_ratings: bool) -> Answerer<'_> {
        Answerer {
            model: self.model,
            format: self.format,
            console: self.console,
            rated: own_ratings.then_some(&self.rated),
            default_order: Some(crate::By::Auto),
        }
    }

    fn obey(&mut self, text: &str) -> Outcome {
        let line = line::Line::parse(text);
        match line.verb {
            "" => Ok(()),
            "help" | "?" => output::print(HELP),
            "rate" => Ok(self.rate(line.subject)?),
            "forget" => {
                self.rated.clear();
                Ok(())
            }
            "predict" | "recommend" | "similar" | "history" => {
                let own_ratings = line.verb == "recommend" && !line.has_subject() && !self.rated.is_empty();
                match Question::try_parse_from(line.arguments(own_ratings)) {
                    Ok(question) => self.answerer(own_ratings).answer(&question.command),
                    Err(help) if !help.use_stderr() => output::print(&help.to_string()),
                    Err(usage) => {
                        let usage = usage.to_string();
                        self.console.error(
                            &usage.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default(),
                        );
                        Ok(())
                    }
                }
            }
            verb => {
                self.console.error(&format!("{} is not a command; type `help`", quoted(verb)));
                Ok(())
            }
        }
    }

    fn rate(&mut self, text: &str) -> Result<()> {
        let (value, name) = line::first_word(text);
        let Some(value) = value.parse::<f32>().ok().filter(|value| value.is_finite() && !name.is_empty())
        else {
            bail!(Settings, "give a number and then an item, as in: rate 5 toy story");
        };
        let item = self.answerer(false).item(line::unquoted(name))?.to_owned();
        self.rated.retain(|rating| rating.0 != item);
        self.rated.push((item, value));
        self.console.note(&format!("{} item(s) rated; `recommend` gives your list", self.rated.len()));
        Ok(())
    }
}
