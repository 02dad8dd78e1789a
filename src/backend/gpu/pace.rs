//! Sizes submissions from measured time. A watchdog resets a GPU that is busy for too long (after
//! two seconds on Windows, and a few tenths on macOS), while tiny submissions leave it idle.

use std::time::Duration;

/// How much of one kernel's work goes into a submission, in multiply-adds or their equivalent.
#[derive(Debug, Clone, Copy)]
pub struct Pace {
    target: Duration,
    budget: f64,
    quickest: Duration,
}

impl Pace {
    /// Aims at `target` a submission. The first is a few milliseconds on the slowest GPU.
    pub fn new(target: Duration) -> Self {
        Self { target, budget: 5e7, quickest: Duration::MAX }
    }

    /// The cost to put into the next submission.
    pub fn budget(&self) -> f64 {
        self.budget
    }

    /// As [`observe`](Self::observe), for a submission that other kernels may share. `load` is the sum of
    /// their shares of their budgets. None is known to be quicker than the whole, and all are cut alike.
    pub fn observe_part(&mut self, cost: f64, load: f64, elapsed: Duration, exact: bool) {
        let share = cost / self.budget / load;
        self.observe(
            if elapsed > self.target { cost / share.clamp(1e-3, 1.0) } else { cost },
            elapsed,
            exact,
        );
    }

    /// Learns that a submission of this `cost` took at most `elapsed`, or just that if `exact`.
    /// The budget falls at once, but grows only to four times what has been seen to work.
    pub fn observe(&mut self, cost: f64, elapsed: Duration, exact: bool) {
        // If even one row takes about the target, keeping to it would run a few rows at a time.
        self.quickest = self.quickest.min(elapsed);
        let target = (2 * self.quickest).clamp(self.target, 5 * self.target);
        let speed_up = target.as_secs_f64() / elapsed.as_secs_f64().max(1e-9);
        if speed_up >= 1.0 {
            self.budget = self.budget.max(cost * speed_up.min(4.0));
        } else if exact {
            self.budget = self.budget.min(cost * speed_up);
        }
    }
}
