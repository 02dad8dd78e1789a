//! A GPU that fails in the middle of a run.

use crate::fixtures::*;
use als_gpu::internals::Factors;
use als_gpu::internals::backend::Engine;
use als_gpu::internals::backend::gpu::{Fault, Gpu, Options};
use als_gpu::{BackendKind, ErrorKind, Event, Monitor, Preset, Side, Solver};
use std::sync::Mutex;

#[derive(Default)]
struct Notes(Mutex<Vec<String>>);

impl Monitor for Notes {
    fn event(&self, event: Event<'_>) {
        if let Event::Note(text) = event {
            self.0.lock().unwrap().push(text.into());
        }
    }
}

/// Conjugate gradients are far from converged here, so a half-step lost or repeated would show.
fn run(fault: Option<Fault>, falls_back: bool, notes: &Notes) -> als_gpu::Result<(BackendKind, Factors)> {
    let mut engine =
        Engine::over(Box::new(Gpu::open(&Options { fault, ..Options::default() })?), falls_back, notes);
    let settings = with(settings(7, Preset::Default, false), |s| (s.solver, s.cg_steps) = (Solver::Cg, 1));
    load(&mut engine, &settings, &planted(50, 40, 0.4, 0.3));
    for iteration in 0..8 {
        engine.solve(Side::Items)?;
        engine.solve(Side::Users)?;
        if iteration == 1 {
            engine.factors(Side::Items)?;
        }
    }
    Ok((engine.kind(), engine.factors(Side::Users)?))
}

#[test]
fn auto_goes_on_with_the_cpu_and_gpu_fails() {
    let (kind, expected) = run(None, true, &Notes::default()).unwrap();
    assert_eq!(kind, BackendKind::Gpu);
    for fault in [
        Fault::LoseDevice(0),
        Fault::LoseDevice(3),
        Fault::LoseDevice(14),
        Fault::KillWork(9),
        Fault::Hang(5),
    ] {
        let notes = Notes::default();
        let (kind, found) = run(Some(fault), true, &notes).unwrap();
        assert_eq!(kind, BackendKind::Cpu);
        assert_rows_agree(&found, &expected, &format!("{fault:?}"));
        assert!(matches!(&notes.0.lock().unwrap()[..], [note] if note.contains("going on with the CPU")));
        assert_eq!(run(Some(fault), false, &notes).unwrap_err().kind(), ErrorKind::Device);
    }
}

#[test]
fn a_corrupted_kernel_is_caught() {
    let expected = run(None, true, &Notes::default()).unwrap().1;
    let fault = Some(Fault::Miscompile("kept_weights.y, is_first", "1.2 * kept_weights.y, is_first"));
    let (kind, found) = run(fault, true, &Notes::default()).unwrap();
    assert_eq!(kind, BackendKind::Cpu);
    assert_rows_agree(&found, &expected, "after a corrupted kernel");
    let error = run(fault, false, &Notes::default()).unwrap_err();
    assert!(error.kind() == ErrorKind::Device && error.to_string().contains("is not the host's"), "{error}");
}

/// Some writes hold only zeros anyway, or vectors that are solved before they are read.
#[test]
fn a_zeroed_upload_is_caught_or_harmless() {
    let (expected, mut caught) = (run(None, true, &Notes::default()).unwrap().1, 0);
    for write in 0..16 {
        let (kind, found) = run(Some(Fault::ZeroUpload(write)), true, &Notes::default()).unwrap();
        assert_rows_agree(&found, &expected, &format!("write {write}"));
        caught += usize::from(kind == BackendKind::Cpu);
    }
    assert!(caught >= 6, "{caught}");
}
