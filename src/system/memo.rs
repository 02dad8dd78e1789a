//! A value that is made on first use, and kept.

use std::sync::OnceLock;

/// Unlike with a bare `OnceLock`, no thread waits while another makes the value: making it may use
/// rayon, whose waiting threads take up other tasks, and one of those could ask for this value.
pub struct Memo<T>(OnceLock<T>);

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> Memo<T> {
    /// The value, if it has been made.
    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    /// The value. Threads that come at once may each make it, and all get the first one's.
    pub fn get_or_make(&self, make: impl FnOnce() -> T) -> &T {
        self.0.get().unwrap_or_else(|| {
            let value = make();
            self.0.get_or_init(|| value)
        })
    }
}
