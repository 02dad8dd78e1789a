//! The thread count changes no bit, and a solve can be cancelled.

use crate::case::{Case, Kind, levels, on_threads};
use als_gpu::Side;
use als_gpu::internals::backend::cpu::{Cpu, Level};
use als_gpu::internals::backend::{Backend, Equation, Method};
use als_gpu::{ErrorKind, Monitor};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[test]
fn any_thread_count_gives_the_same_bits() {
    let lengths: Vec<usize> = (1..2500).map(|row| 40_000 / (row * row) + row % 7).collect();
    for kind in [Kind::Biased, Kind::Implicit] {
        for method in [Method::Cholesky, Method::Nonnegative, Method::ConjugateGradient(3)] {
            let case = Case::new(kind, method, 27, 2100, &lengths);
            for level in Level::available() {
                let run = || {
                    let mut cpu = Cpu::with_level(level);
                    let (solved, failed) = case.solve_on(&mut cpu);
                    let of_items = Equation { ridge: vec![1.0; 2100], ..case.equation.clone() };
                    cpu.set_equation(Side::Items, Arc::new(of_items)).unwrap();
                    let bits: Vec<u32> = solved.values().iter().map(|number| number.to_bits()).collect();
                    (bits, failed, cpu.loss().unwrap().to_bits())
                };
                let alone = on_threads(1, run);
                assert!([2, 7].iter().all(|&threads| on_threads(threads, run) == alone), "{}", case.label);
            }
        }
    }
}

#[test]
fn a_solve_stops_part_way_when_cancelled() {
    struct AfterPolls(AtomicUsize);
    impl Monitor for AfterPolls {
        fn cancelled(&self) -> bool {
            self.0.fetch_add(1, Relaxed) >= 3
        }
    }
    for method in [Method::Cholesky, Method::ConjugateGradient(3)] {
        let case = Case::new(Kind::Plain, method, 4, 100, &[100; 1000]);
        let mut cpu = Cpu::with_level(levels()[0]);
        case.load(&mut cpu);
        let error = cpu.solve(Side::Users, &AfterPolls(AtomicUsize::new(0))).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Cancelled);
        let left = cpu.factors(Side::Users).unwrap();
        assert!(left.rows().zip(case.start.rows()).filter(|(now, before)| now == before).count() > 500);
    }
}
