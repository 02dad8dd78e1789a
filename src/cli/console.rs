//! Standard error: notes, warnings, errors and the progress bar. Also Ctrl-C.

use super::output::printable;
use crate::{Event, Monitor, Spelling};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::io::{self, Write};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

/// The exit status after Ctrl-C, by the shells' convention.
pub const INTERRUPTED: u8 = 130;

static STOP: AtomicBool = AtomicBool::new(false);

pub struct Console {
    quiet: bool,
    /// indicatif draws it only on a terminal.
    bar: Mutex<Option<ProgressBar>>,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self { quiet, bar: Mutex::default() }
    }

    /// From now on Ctrl-C asks the work to stop cleanly, and a second one ends the process.
    pub fn catch_interrupts(&self) {
        // If the handler cannot be set, Ctrl-C kills the process, which no file is harmed by.
        let _ = ctrlc::set_handler(|| {
            if STOP.swap(true, Ordering::Relaxed) {
                std::process::exit(INTERRUPTED.into());
            }
        });
    }

    pub fn note(&self, text: &str) {
        if !self.quiet {
            self.print(&printable(&Spelling::Command.apply(text)));
        }
    }

    /// Prints a note that the result may be wrong, even if other notes are not wanted.
    pub fn warn(&self, text: &str) {
        let prefix = if self.quiet { "warning: " } else { "" };
        self.print(&format!("{prefix}{}", printable(&Spelling::Command.apply(text))));
    }

    pub fn error(&self, error: &dyn std::fmt::Display) {
        let text = Spelling::Command.apply(&error.to_string());
        self.print(&format!("error: {}", text.split('\n').map(printable).collect::<Vec<_>>().join("\n")));
    }

    fn print(&self, text: &str) {
        self.with_bar(|bar| *bar = None);
        // With stderr closed there is nobody left to tell.
        let _ = writeln!(io::stderr(), "{text}");
    }

    fn with_bar(&self, change: impl FnOnce(&mut Option<ProgressBar>)) {
        change(&mut self.bar.lock().unwrap_or_else(std::sync::PoisonError::into_inner));
    }

    fn progress(&self, label: &str, counts: &str, done: u64, total: Option<u64>) {
        self.with_bar(|slot| {
            let bar = slot.get_or_insert_with(|| {
                let template = format!("{label} {{bar:30}} {counts}, {{eta}} left");
                let style =
                    ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
                total
                    .map_or_else(ProgressBar::no_length, ProgressBar::new)
                    .with_style(style)
                    .with_finish(ProgressFinish::AndClear)
            });
            bar.set_position(done);
            if Some(done) == total {
                *slot = None;
            }
        });
    }
}

impl Monitor for Console {
    fn event(&self, event: Event<'_>) {
        match event {
            Event::Warning(text) if self.quiet => self.warn(text),
            _ if self.quiet => {}
            Event::Note(text) => self.note(text),
            // It has just been printed as a note.
            Event::Warning(_) => {}
            Event::Download { name, done, total } => {
                self.progress(&format!("downloading {name}"), "{bytes}/{total_bytes}", done, total)
            }
            Event::Fit { done, total } => {
                self.progress("training", "{pos}/{len}", done as u64, Some(total as u64))
            }
        }
    }

    fn cancelled(&self) -> bool {
        STOP.load(Ordering::Relaxed)
    }
}
