//! Progress and cancellation. The library never prints.

use crate::error::{Result, bail};
use std::cell::RefCell;
use std::sync::Weak;

/// Something that happened during a long call.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// One line that the user should see: how a file was read, which device was chosen.
    Note(&'a str),
    /// A note that the result may not be what the user meant, for a front end that has a louder way to say so.
    /// The same text has just come as a [`Note`](Self::Note).
    Warning(&'a str),
    /// Bytes of a data set that have arrived.
    #[non_exhaustive]
    Download {
        /// The data set.
        name: &'a str,
        /// Bytes so far.
        done: u64,
        /// Bytes in all, if the server says.
        total: Option<u64>,
    },
    /// Iterations that have finished.
    #[non_exhaustive]
    Fit {
        /// Iterations so far.
        done: usize,
        /// Iterations in all.
        total: usize,
    },
}

/// Receives progress and may cancel. Pass `&()` to do neither.
pub trait Monitor: Sync {
    /// Called as work goes on, from any thread.
    fn event(&self, _event: Event<'_>) {}

    /// Polled often. Once it is true the call ends with [`ErrorKind::Cancelled`](crate::ErrorKind).
    fn cancelled(&self) -> bool {
        false
    }
}

impl Monitor for () {}

impl dyn Monitor + '_ {
    pub(crate) fn note(&self, text: &str) {
        self.event(Event::Note(text));
    }

    pub(crate) fn warn(&self, text: &str) {
        self.note(text);
        self.event(Event::Warning(text));
    }

    /// Fails if the caller has asked to stop.
    pub(crate) fn check(&self) -> Result<()> {
        if self.cancelled() {
            bail!(Cancelled, "interrupted");
        }
        Ok(())
    }
}

thread_local! {
    /// Who waits for this thread's work, during `while_wanted`.
    static INTEREST: RefCell<Option<Weak<()>>> = const { RefCell::new(None) };
}

/// What [`stop_if_unwanted`] unwinds with.
struct Unwanted;

/// Runs `work`, and gives `None` if it stopped early because the last `Arc` of `interest` was dropped.
///
/// This is for a single question to a model, which takes no [`Monitor`] and changes nothing. It stops by
/// unwinding, so that the algebra in which it spends its time needs no error of its own.
#[cfg(feature = "serve")]
pub(crate) fn while_wanted<T>(interest: Weak<()>, work: impl FnOnce() -> T) -> Option<T> {
    let outer = INTEREST.replace(Some(interest));
    let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        stop_if_unwanted();
        work()
    }));
    INTEREST.set(outer);
    match result {
        Ok(value) => Some(value),
        Err(cause) if cause.is::<Unwanted>() => None,
        Err(panic) => std::panic::resume_unwind(panic),
    }
}

/// A point at which the work of `while_wanted` may end. Anywhere else it does nothing.
pub(crate) fn stop_if_unwanted() {
    let unwanted =
        INTEREST.with_borrow(|interest| interest.as_ref().is_some_and(|it| it.strong_count() == 0));
    if unwanted && cfg!(panic = "unwind") {
        std::panic::resume_unwind(Box::new(Unwanted));
    }
}
