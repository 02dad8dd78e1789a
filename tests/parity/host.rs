//! Whole runs on a GPU: how little the host takes part, and that it still catches wrong results.

use crate::fixtures::*;
use als_gpu::internals::backend::gpu::{Fault, Gpu, Options};
use als_gpu::{BackendKind, ErrorKind, PhaseTime, Preset, Ratings, Settings, Solver, Split, Trained, train};
use approx::assert_abs_diff_eq;

fn run(data: &Ratings, settings: &Settings, kind: BackendKind, gpu: &Options) -> als_gpu::Result<Trained> {
    let mut options = with(options(settings, kind, Split::NONE), |options| options.timings = true);
    let gpu = Gpu::open(gpu)?;
    // With a device named, `auto` takes even a software adapter.
    options.compute.device = Some(gpu.adapter().index.to_string());
    gpu.lend_to(&options.compute);
    train(data.clone(), &options, &())
}

/// With which no count depends on the adapter's speed.
fn unhurried() -> Options {
    let long = Some(std::time::Duration::from_secs(3600));
    Options { submission: long, check_interval: long, ..Options::default() }
}

fn phase(trained: &Trained, name: &str) -> PhaseTime {
    trained.report.timings.as_ref().unwrap().phases.iter().find(|phase| phase.name == name).unwrap().clone()
}

/// The default model, the same by conjugate gradients, an implicit one by them, and a sampler.
fn fits(rank: usize, iters: usize) -> [Settings; 4] {
    let [explicit, implicit] =
        [false, true].map(|kind| with(settings(rank, Preset::Default, kind), |s| s.iters = iters));
    let by_cg = |settings| with(settings, |s: &mut Settings| s.solver = Solver::Cg);
    [explicit.clone(), by_cg(explicit.clone()), by_cg(implicit), with(explicit, |s| s.bayes = true)]
}

#[test]
fn an_iteration_waits_twice_and_leaves_the_vectors_on_the_device() {
    let (users, items, rank) = (3000, 2000, 16);
    let data = ratings(planted(users, items, 0.004, 0.3));
    let all_vectors = (4 * rank * (users + items)) as u64;
    for kind in [BackendKind::Gpu, BackendKind::Auto] {
        for (short, long) in fits(rank, 5).iter().zip(&fits(rank, 7)) {
            let [short, long] =
                [short, long].map(|settings| run(&data, settings, kind, &unhurried()).unwrap());
            let case = format!("{:?}", long.report.settings);
            assert_eq!((long.report.backend, long.report.rescued_rows), (BackendKind::Gpu, 0), "{case}");
            let [short, long] = [&short, &long].map(|trained| phase(trained, "iterations"));
            // A sampler also waits for its errors, and for the scatter of its draw.
            let allowed = if case.contains("bayes: true") { 4 } else { 2 };
            assert_eq!(long.waits - short.waits, 2 * allowed, "{case}");
            assert!(long.downloaded - short.downloaded < 2 * all_vectors / 5, "{case}: {long:?}");
        }
    }
}

#[test]
fn checks_read_a_small_part_of_the_vectors() {
    let (users, items, rank) = (3000, 2000, 64);
    let data = ratings(planted(users, items, 0.004, 0.3));
    for settings in [settings(rank, Preset::Default, false), settings(rank, Preset::Ials, true)] {
        // The first iteration and the last are checked.
        let trained = run(&data, &with(settings, |s| s.iters = 2), BackendKind::Auto, &unhurried()).unwrap();
        let downloaded = phase(&trained, "iterations").downloaded;
        assert!(downloaded < (4 * rank * (users + items)) as u64 / 3, "{downloaded}");
    }
}

#[test]
fn timings_name_every_phase_and_kernel() {
    let data = ratings(planted(60, 40, 0.3, 0.3));
    let timings =
        run(&data, &fits(7, 2)[0], BackendKind::Gpu, &Options::default()).unwrap().report.timings.unwrap();
    let phases: Vec<_> = timings.phases.iter().map(|phase| phase.name).collect();
    assert_eq!(
        phases,
        ["opening", "split", "rows", "pattern", "start", "iterations", "model", "evaluation", "lists"]
    );
    assert!(timings.phases.iter().all(|phase| phase.host_seconds <= phase.seconds));
    for name in ["sparse", "fused", "errors"] {
        assert!(
            timings.kernels.iter().any(|kernel| kernel.name == name && kernel.seconds > 0.0),
            "{timings}"
        );
    }
    let shaders = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders");
    assert!(timings.kernels.iter().all(|kernel| shaders.join(format!("{}.wgsl", kernel.name)).exists()));
}

#[test]
fn a_corrupted_kernel_is_caught_in_every_part_of_a_fit() {
    let data = ratings(planted(60, 40, 0.3, 0.3));
    let [default, _, implicit, sampler] = fits(7, 2);
    for (settings, right, wrong, complaint) in [
        (&default, "sum / job.ridge;", "1.1 * sum / job.ridge;", "its solution for"),
        (&default, "squares += error * error;", "squares += abs(error);", "its error for user"),
        (
            &implicit,
            "sums += probes * vectors",
            "sums -= 1.1 * probes * vectors",
            "its sums over the vectors",
        ),
        (&sampler, "+= others[quad];", "+= 1.1 * others[quad];", "its total of the draws"),
    ] {
        let broken = Options { fault: Some(Fault::Miscompile(right, wrong)), ..Options::default() };
        let error = run(&data, settings, BackendKind::Gpu, &broken).unwrap_err();
        assert!(error.kind() == ErrorKind::Device && error.to_string().contains(complaint), "{error}");

        let expected = run(&data, settings, BackendKind::Gpu, &Options::default()).unwrap().report;
        let found = run(&data, settings, BackendKind::Auto, &broken).unwrap().report;
        assert_eq!(found.backend, BackendKind::Cpu);
        assert_abs_diff_eq!(found.train_rmse, expected.train_rmse, epsilon = 1e-4);
    }
}

/// Some writes hold only zeros anyway, or vectors that are solved before they are read.
#[test]
fn a_zeroed_upload_anywhere_in_a_fit_is_caught_or_harmless() {
    let data = ratings(planted(60, 40, 0.3, 0.3));
    let [default, _, implicit, _] = fits(7, 2);
    // Every write of the short run, and a spread of those of the pattern's rounds and of the fit after them.
    for (settings, writes) in [(implicit, (0..48).step_by(1)), (default, (0..200).step_by(5))] {
        let expected =
            run(&data, &settings, BackendKind::Gpu, &Options::default()).unwrap().report.train_rmse;
        let (mut caught, tried) = (0, writes.len());
        for write in writes {
            let zeroed = Options { fault: Some(Fault::ZeroUpload(write as u64)), ..Options::default() };
            let found = run(&data, &settings, BackendKind::Auto, &zeroed).unwrap().report;
            assert!(
                (found.train_rmse - expected).abs() < 1e-4,
                "write {write}: {} for {expected}, {settings:?}",
                found.train_rmse
            );
            caught += usize::from(found.backend == BackendKind::Cpu);
        }
        assert!(caught > tried / 2, "{caught} of {tried}");
    }
}

#[test]
fn a_sampler_keeps_its_total_when_the_cpu_takes_over() {
    let data = ratings(planted(60, 40, 0.3, 0.3));
    let [.., sampler] = fits(7, 18);
    let expected = run(&data, &sampler, BackendKind::Gpu, &Options::default()).unwrap().report;
    let dispatches: u64 = expected.timings.unwrap().kernels.iter().map(|kernel| kernel.dispatches).sum();
    // A few sweeps before the end, after the burn-in.
    let lost = Options { fault: Some(Fault::LoseDevice(dispatches - 70)), ..Options::default() };
    let found = run(&data, &sampler, BackendKind::Auto, &lost).unwrap().report;
    assert_eq!(found.backend, BackendKind::Cpu);
    assert_abs_diff_eq!(found.train_rmse, expected.train_rmse, epsilon = 1e-4);
}
