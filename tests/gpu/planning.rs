//! Properties of the planner, with no device.

use als_gpu::internals::backend::Method;
use als_gpu::internals::backend::gpu::plan::{
    Demand, Layout, Place, RankLayout, Route, Schedule, Stage, Sum, batches,
};
use als_gpu::internals::backend::gpu::shaders::{BLOCK, Kernel, Subgroups, Variant};
use als_gpu::internals::backend::gpu::{Limits, abi, pace::Pace};
use proptest::prelude::*;
use std::{collections::HashMap, ops::Range, time::Duration};

fn offsets_of(lengths: &[usize]) -> Vec<usize> {
    let ends = lengths.iter().scan(0, |end, length| {
        *end += length;
        Some(*end)
    });
    [0].into_iter().chain(ends).collect()
}

fn demand(offsets: &[usize], columns: usize, width: usize, route: &Route, limits: &Limits) -> Demand {
    let (rows, entries) = (offsets.len() - 1, offsets[offsets.len() - 1] as u64);
    Demand {
        features: 0,
        square: false,
        width,
        lens: [rows, columns],
        entries: [entries; 2],
        longest_job: route.direct.map_or(0, |(_, most)| most).max(limits.piece),
        systems: rows as u64 + entries / limits.piece as u64,
        twins: route.needs_twins(),
    }
}

/// What a slot holds: a run of entries, and how often the ridge was added.
#[derive(Debug, Clone, PartialEq)]
struct Held {
    entries: Range<usize>,
    ridges: u32,
}

/// Runs the plan on paper. Each row must be solved once, from all its entries, added a piece at a
/// time from the left, and no job may reach outside a buffer or touch another's slot.
fn check_plan(offsets: &[usize], route: &Route, layout: &Layout) {
    let ridge = vec![1.0; offsets.len() - 1];
    let mut solved = vec![false; ridge.len()];
    let mut slots = HashMap::<u32, Held>::new();
    for batch in batches(offsets, layout) {
        assert!(batch.rows.len() <= layout.batch_rows && batch.entries.len() <= layout.batch_entries);
        assert_eq!(batch.rows.start / layout.part_rows, (batch.rows.end - 1) / layout.part_rows);
        let schedule = Schedule::new(&batch, offsets, &ridge, route, layout);
        assert!(schedule.jobs.len() <= layout.batch_jobs());
        for (stage, jobs) in schedule.steps {
            assert!(schedule.jobs[jobs.clone()].is_sorted_by(|p, q| p.count >= q.count));
            for job in &schedule.jobs[jobs] {
                let first = batch.entries.start + job.first as usize;
                let own = Held { entries: first..first + job.count as usize, ridges: job.opens };
                assert!((job.slot as usize) < layout.slots && job.slot != abi::SHARED_SLOT);
                assert!(stage == Stage::Reduce || own.entries.end <= batch.entries.end);
                let system = match stage {
                    Stage::Direct => {
                        assert!(route.is_direct(own.entries.len()));
                        own
                    }
                    Stage::Stored => slots.remove(&job.slot).unwrap(),
                    Stage::Accumulate => {
                        assert!(own.entries.len() <= layout.piece);
                        assert_eq!(slots.insert(job.slot, own), None, "a live slot is overwritten");
                        continue;
                    }
                    Stage::Reduce => {
                        for slot in job.first..job.first + job.count {
                            let (piece, sum) =
                                (slots.remove(&slot).unwrap(), slots.get_mut(&job.slot).unwrap());
                            assert_eq!(
                                (sum.entries.end, sum.entries.len() % layout.piece),
                                (piece.entries.start, 0)
                            );
                            assert!(piece.entries.len() <= layout.piece);
                            (sum.entries.end, sum.ridges) = (piece.entries.end, sum.ridges + piece.ridges);
                        }
                        continue;
                    }
                };
                let row = batch.rows.start + job.row as usize;
                assert!(batch.rows.contains(&row) && !std::mem::replace(&mut solved[row], true));
                assert_eq!(system, Held { entries: offsets[row]..offsets[row + 1], ridges: 1 });
                assert_eq!(stage == Stage::Direct, route.is_direct(system.entries.len()));
            }
        }
    }
    assert!(slots.is_empty() && solved.iter().all(|&solved| solved));
}

fn check_layout(layout: &Layout, limits: &Limits, budget: u64) {
    assert!(layout.bytes() <= budget && layout.largest_binding() <= limits.binding);
    for (place, len) in layout.places.into_iter().zip(layout.demand.lens) {
        let bound = len.min(layout.part_rows) as u64 * abi::vector_bytes(layout.demand.width);
        assert!(place == Place::Host || bound <= limits.binding);
        assert!(place != Place::Whole || len <= layout.part_rows);
    }
    assert!(
        layout.part_rows.is_multiple_of(layout.piece) && layout.batch_entries.is_multiple_of(layout.piece)
    );
}

fn any_limits() -> impl Strategy<Value = Limits> {
    prop::sample::select(vec![Limits::FULL, Limits::PORTABLE, Limits::TINY])
}

fn any_method() -> impl Strategy<Value = Method> {
    prop_oneof![
        Just(Method::Cholesky),
        Just(Method::Nonnegative),
        (0..500u32).prop_map(Method::ConjugateGradient)
    ]
}

/// Spread evenly over the powers of two.
fn any_size(bits: Range<f64>) -> impl Strategy<Value = u64> {
    bits.prop_map(|bits| bits.exp2() as u64)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_row_is_solved_once_within_the_budget(
        lengths in prop::collection::vec(any_size(-1.0..15.0).prop_map(|n| n as usize), 0..100),
        (columns, width, budget) in (any_size(0.0..24.0), any_size(0.0..9.01), any_size(12.0..34.0)),
        (method, limits) in (any_method(), any_limits()),
    ) {
        let (offsets, route) = (offsets_of(&lengths), Route::new(method, width as usize, &limits));
        let demand = demand(&offsets, columns as usize, width as usize, &route, &limits);
        match Layout::new(demand, &limits, budget) {
            Ok(layout) => {
                check_layout(&layout, &limits, budget);
                check_plan(&offsets, &route, &layout);
            }
            // The figure in the refusal is one that works.
            Err(least) if least.largest_binding() <= limits.binding => {
                prop_assert!(least.bytes() > budget && Layout::new(demand, &limits, least.bytes()).is_ok());
            }
            Err(_) => prop_assert_eq!(limits, Limits::TINY),
        }
    }

    #[test]
    fn any_size_of_problem_has_a_layout_in_32_mib(
        (users, items, entries) in (any_size(0.0..32.0), any_size(0.0..32.0), any_size(0.0..40.0)),
        (width, method, budget) in (1..=513usize, any_method(), any_size(25.0..40.0)),
    ) {
        let route = Route::new(method, width, &Limits::PORTABLE);
        let one_row = demand(&[0, entries as usize], 1, width, &route, &Limits::PORTABLE);
        let demand = Demand { lens: [users as usize, items as usize], ..one_row };
        check_layout(&Layout::new(demand, &Limits::PORTABLE, budget).unwrap(), &Limits::PORTABLE, budget);
    }

    /// Whatever the runs of rows and the slots, the same pieces are folded, in order, each once it has all its rows.
    #[test]
    fn a_sum_over_a_side_folds_every_piece_in_order(
        (len, width) in (any_size(0.0..17.0), 1..=513usize),
        (run, slots) in (any_size(3.0..18.0), any_size(0.0..11.0)),
    ) {
        let (len, run, slots) = (len as usize, run as usize, slots as usize);
        let sum = Sum { kind: abi::GRAM, depth: width, width, len };
        let rows_of = |piece: usize| piece * sum.piece_rows()..len.min((piece + 1) * sum.piece_rows());
        let (mut stored, mut folded) = (HashMap::<usize, Range<usize>>::new(), 0);
        for start in (0..len).step_by(run) {
            let end = len.min(start + run);
            for wave in sum.waves(start..end, slots) {
                prop_assert!(wave.pieces.len() <= slots);
                for piece in wave.pieces {
                    let own = rows_of(piece);
                    let held = stored.entry(piece % slots).or_insert(own.start..own.start);
                    prop_assert_eq!(&*held, &(own.start..own.start.max(start)));
                    held.end = own.end.min(end);
                }
                for piece in wave.complete {
                    prop_assert_eq!((piece, stored.remove(&(piece % slots))), (folded, Some(rows_of(piece))));
                    folded += 1;
                }
            }
        }
        prop_assert!(stored.is_empty() && folded == sum.pieces());
    }

    #[test]
    fn ranking_fits_its_budget(
        (candidates, queries, k) in (any_size(0.0..32.0), any_size(-1.0..20.0), any_size(-1.0..40.0)),
        (width, limits, budget) in (1..=513usize, any_limits(), any_size(14.0..40.0)),
    ) {
        let layout = RankLayout::new((candidates as usize, width), queries as usize, k as usize, &limits, budget);
        let layout = layout.unwrap();
        prop_assert!(layout.bytes() <= budget && layout.largest_binding() <= limits.binding);
        prop_assert!(layout.queries > 0 && (1..=1 << 16).contains(&layout.part_rows) && layout.list_bytes() >= 36);
    }
}

/// A side's rows, as so many of about this length in each octave.
type Shape = &'static [(usize, usize)];

const ML_1M: [Shape; 2] = [
    &[(915, 25), (1354, 47), (1393, 94), (1194, 182), (815, 357), (337, 692), (31, 1273), (1, 2314)],
    &[(605, 6), (317, 24), (455, 47), (506, 93), (626, 185), (596, 366), (405, 721), (166, 1327), (30, 2466)],
];
const GOWALLA: [Shape; 2] = [
    &[(4111, 8), (11634, 12), (7868, 23), (4084, 45), (1524, 88), (508, 172), (112, 344), (17, 586)],
    &[
        (6983, 7),
        (21354, 12),
        (8182, 22),
        (2954, 44),
        (1034, 87),
        (360, 171),
        (91, 341),
        (17, 688),
        (6, 1224),
    ],
];

/// The kernel, multiply-adds and workgroups of each dispatch that could be heavy, in an iteration with a prior
/// and a `YᵀY`, on a card with memory to spare.
fn dispatches(shapes: [Shape; 2], width: usize, method: Method) -> Vec<(Kernel, usize, usize)> {
    const FEATURES: usize = 64;
    let limits = Limits::FULL;
    let route = Route::new(method, width, &limits);
    let sides = shapes.map(|shape| {
        offsets_of(&shape.iter().flat_map(|&(rows, length)| vec![length; rows]).collect::<Vec<_>>())
    });
    let entries = sides.each_ref().map(|offsets| offsets[offsets.len() - 1] as u64);
    let demand = demand(&sides[0], sides[1].len() - 1, width, &route, &limits);
    let layout =
        Layout::new(Demand { entries, features: FEATURES, square: true, ..demand }, &limits, 3 << 30)
            .unwrap();
    let groups = |kernel, jobs: usize| {
        let variant = Variant::new(kernel, width, &limits, Subgroups::Sums);
        jobs.div_ceil(variant.jobs_per_group()) * variant.shares(&abi::Params::default())
    };

    let mut all = Vec::new();
    for offsets in &sides {
        let len = offsets.len() - 1;
        for (kind, depth) in [(abi::GRAM, width), (abi::SCATTER, width), (abi::CROSS, FEATURES)] {
            let sum = Sum { kind, depth, width, len };
            let waves: Vec<_> = sum.waves(0..len, layout.sum_slots).collect();
            assert!(waves.len() <= 2, "{sum:?} takes {} dispatches in a row", waves.len());
            for blocks in waves.iter().map(|wave| wave.pieces.len() * sum.blocks()) {
                all.push((Kernel::Moments, blocks * sum.piece_rows() * BLOCK * BLOCK, blocks));
            }
            all.push((Kernel::Product, len * depth * width, groups(Kernel::Product, len)));
        }
        for batch in batches(offsets, &layout) {
            let schedule = Schedule::new(&batch, offsets, &vec![1.0; len], &route, &layout);
            for (stage, jobs) in schedule.steps {
                let entries: usize = schedule.jobs[jobs.clone()].iter().map(|job| job.count as usize).sum();
                let building = entries * width * width / 2;
                let solving = jobs.len() * width.pow(3) / 6;
                let (kernel, work) = match stage {
                    Stage::Direct if method == Method::Cholesky => (Kernel::Fused, building + solving),
                    Stage::Direct => (Kernel::Cg, 6 * entries * width),
                    Stage::Accumulate => (Kernel::Accumulate, building),
                    Stage::Reduce => (Kernel::Reduce, entries * width * width),
                    Stage::Stored => (route.stored[0], solving),
                };
                all.push((kernel, work, groups(kernel, jobs.len())));
            }
        }
    }
    all
}

/// A large card has over a hundred multiprocessors, and each needs several workgroups to hide its waits. A dispatch
/// that is too small for that must at least be over soon, so its threads must have little to do.
#[test]
fn heavy_dispatches_have_enough_workgroups_for_a_large_card() {
    /// Multiply-adds that take such a card, or one of its threads, some tens of microseconds.
    const HEAVY_DISPATCH: usize = 100_000_000;
    const HEAVY_THREAD: usize = 16_384;
    for (name, shapes) in [("ml-1m", ML_1M), ("Gowalla", GOWALLA)] {
        for (width, method) in
            [(51, Method::Cholesky), (128, Method::Cholesky), (256, Method::ConjugateGradient(2))]
        {
            let all = dispatches(shapes, width, method);
            assert!(all.iter().filter(|&&(_, work, _)| work >= HEAVY_DISPATCH).count() >= 2);
            for (kernel, work, groups) in all {
                let threads = groups * Variant::new(kernel, width, &Limits::FULL, Subgroups::Sums).threads;
                let case = format!("{name} at {width}: {kernel:?} does {work} with {groups} workgroups");
                assert!(work < HEAVY_DISPATCH || groups >= 128, "{case}");
                assert!(work / threads < HEAVY_THREAD || groups >= 400, "{case}");
            }
        }
    }
}

#[test]
fn three_billion_entries_and_a_row_longer_than_32_bits() {
    let spread: Vec<usize> = (0..300_000).map(|row| 1 + row % 20_001).collect();
    for lengths in [&spread[..], &[5, (1 << 32) + 7, 0, 9]] {
        let (offsets, route) = (offsets_of(lengths), Route::new(Method::Cholesky, 51, &Limits::PORTABLE));
        assert!(offsets[lengths.len()] > 2_999_000_000);
        let demand = demand(&offsets, 1_000_000, 51, &route, &Limits::PORTABLE);
        let layout = Layout::new(demand, &Limits::PORTABLE, 2 << 30).unwrap();
        assert_eq!(layout.places, [Place::Whole, Place::Parts]);
        check_layout(&layout, &Limits::PORTABLE, 2 << 30);
        check_plan(&offsets, &route, &layout);
    }
}

#[test]
fn rows_times_rank_above_32_bits() {
    let offsets: Vec<usize> = (0..=8_400_000).map(|row| 3 * row).collect();
    let route = Route::new(Method::ConjugateGradient(3), 512, &Limits::FULL);
    let demand = demand(&offsets, 100_000, 512, &route, &Limits::FULL);
    assert!(demand.lens[0] * demand.width > 1 << 32);
    for (budget, place) in [(48 << 30, Place::Parts), (8 << 30, Place::Host)] {
        let layout = Layout::new(demand, &Limits::FULL, budget).unwrap();
        assert_eq!(layout.places, [place, Place::Whole]);
        check_layout(&layout, &Limits::FULL, budget);
        check_plan(&offsets, &route, &layout);
    }
}

#[test]
fn submissions_grow_when_one_row_alone_takes_longer_than_the_target() {
    let mut pace = Pace::new(Duration::from_millis(20));
    let seconds = |cost: f64| 0.03 + cost / 1e12;
    for _ in 0..50 {
        pace.observe(pace.budget(), Duration::from_secs_f64(seconds(pace.budget())), true);
    }
    assert!((0.055..0.065).contains(&seconds(pace.budget())));
}

#[test]
fn submissions_settle_at_the_target_time_and_follow_a_slow_down() {
    let target = Duration::from_millis(20);
    for fastest in [1e10, 1e12, 1e14] {
        let mut pace = Pace::new(target);
        for (speed, grace) in [(fastest, 0), (fastest / 10.0, 1)] {
            let mut seconds = 0.0;
            for submission in 0..12 {
                seconds = 1e-4 + pace.budget() / speed;
                assert!(submission < grace || seconds < 0.022, "{seconds} s at {speed:e}");
                pace.observe(pace.budget(), Duration::from_secs_f64(seconds), true);
            }
            assert!(seconds > 0.018, "{seconds} s at {speed:e}");
        }
        let settled = pace.budget();
        pace.observe(1.0, Duration::from_micros(50), true);
        pace.observe(settled, Duration::from_secs(5), false);
        assert_eq!(pace.budget(), settled, "neither a small remainder nor a late host is evidence");
    }
}
