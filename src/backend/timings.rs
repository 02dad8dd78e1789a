//! Where a run's time goes.

use serde::Serialize;
use std::{fmt, time::Instant};

/// What `als-gpu train --timings` prints.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Timings {
    /// The phases of the run, in the order in which each first ended. A second fit adds to the first one's.
    pub phases: Vec<PhaseTime>,
    /// A GPU's kernels, the slowest first. There are none on other back ends, or if the GPU has no timestamps.
    pub kernels: Vec<KernelTime>,
}

/// The time of one phase.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct PhaseTime {
    /// What was done.
    pub name: &'static str,
    /// By the clock on the wall.
    pub seconds: f64,
    /// The part of that in which the host worked, and did not just wait for a GPU.
    pub host_seconds: f64,
    /// How often the host waited for all that it had sent to a GPU, which then ran out of work.
    pub waits: u64,
    /// Bytes sent to a GPU.
    pub uploaded: u64,
    /// Bytes read back from it.
    pub downloaded: u64,
}

/// The time of one kernel, by the GPU's own clock.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct KernelTime {
    /// Its file in `shaders/`.
    pub name: String,
    /// The numbers in the vectors that it was compiled for, or 1 if that does not matter to it.
    pub width: usize,
    /// How often it ran.
    pub dispatches: u64,
    /// In all.
    pub seconds: f64,
}

impl Timings {
    /// Puts the time that reading the data took before the other phases, since training starts after that.
    #[doc(hidden)]
    pub fn add_reading(&mut self, seconds: f64) {
        self.phases
            .insert(0, PhaseTime { name: "reading", seconds, host_seconds: seconds, ..PhaseTime::default() });
    }
}

/// A table of the phases, and one of any kernels.
impl fmt::Display for Timings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_gpu = self.phases.iter().any(|phase| phase.waits > 0);
        write!(f, "{:<12}{:>10}", "phase", "seconds")?;
        if has_gpu {
            write!(f, "{:>14}{:>8}{:>10}{:>10}", "on the host", "waits", "MB up", "MB down")?;
        }
        for PhaseTime { name, seconds, host_seconds, waits, uploaded, downloaded } in &self.phases {
            write!(f, "\n{name:<12}{seconds:>10.3}")?;
            if has_gpu {
                let [up, down] = [uploaded, downloaded].map(|&bytes| bytes as f64 / 1e6);
                write!(f, "{host_seconds:>14.3}{waits:>8}{up:>10.1}{down:>10.1}")?;
            }
        }
        writeln!(f)?;
        if !self.kernels.is_empty() {
            writeln!(f, "\n{:<12}{:>10}{:>14}{:>8}", "kernel", "seconds", "dispatches", "width")?;
        }
        for KernelTime { name, width, dispatches, seconds } in &self.kernels {
            writeln!(f, "{name:<12}{seconds:>10.4}{dispatches:>14}{width:>8}")?;
        }
        Ok(())
    }
}

/// What a device has done since it was opened.
#[derive(Debug, Clone, Default)]
pub struct DeviceTime {
    /// Seconds for which the host waited for it.
    pub waited: f64,
    /// See [`PhaseTime::waits`].
    pub waits: u64,
    /// Bytes sent to it.
    pub uploaded: u64,
    /// Bytes read back.
    pub downloaded: u64,
    /// The kernels that have run since they were asked to be timed.
    pub kernels: Vec<KernelTime>,
}

/// Divides the time since it was started among phases.
pub(super) struct Stopwatch {
    phases: Vec<PhaseTime>,
    /// When the last phase ended, and what the device had done by then.
    since: Instant,
    device: DeviceTime,
}

impl Stopwatch {
    pub fn started_at(since: Instant) -> Self {
        Self { phases: Vec::new(), since, device: DeviceTime::default() }
    }

    /// Gives the time since the last call to the phase `name`. `device` is `None` if the host does all the work,
    /// or has taken over.
    pub fn end_phase(&mut self, name: &'static str, device: Option<DeviceTime>) {
        let seconds = std::mem::replace(&mut self.since, Instant::now()).elapsed().as_secs_f64();
        let at = self.phases.iter().position(|phase| phase.name == name).unwrap_or_else(|| {
            self.phases.push(PhaseTime { name, ..PhaseTime::default() });
            self.phases.len() - 1
        });
        let phase = &mut self.phases[at];
        phase.seconds += seconds;
        let Some(now) = device else {
            phase.host_seconds += seconds;
            return;
        };
        phase.host_seconds += (seconds - (now.waited - self.device.waited)).max(0.0);
        phase.waits += now.waits - self.device.waits;
        phase.uploaded += now.uploaded - self.device.uploaded;
        phase.downloaded += now.downloaded - self.device.downloaded;
        self.device = now;
    }

    pub fn timings(&self) -> Timings {
        Timings { phases: self.phases.clone(), kernels: self.device.kernels.clone() }
    }
}
