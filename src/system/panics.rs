//! Libraries that may panic at a damaged file, kept from ending the program or alarming the user.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

thread_local! {
    static CONTAINED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `read`, and gives `None` if it panics. The caller must then discard what it was filling.
pub fn contain<T>(read: impl FnOnce() -> T) -> Option<T> {
    let outer = CONTAINED.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(read)).ok();
    CONTAINED.set(outer);
    result
}

/// Keeps the process's panic hook from printing the panics that [`contain`] turns into errors.
pub fn silence_contained() {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if !CONTAINED.get() {
            hook(panic);
        }
    }));
}
