//! Signals, full disks, closed pipes and missing drivers.

use crate::scratch::*;
use std::process::Stdio;
use std::time::{Duration, Instant};

#[test]
fn an_unwritable_path_is_found_before_the_data_is_read() {
    let scratch = Scratch::with_films();
    for (flags, path) in [
        ("train -o", "nowhere/m"),
        ("train -o", "films"),
        ("train --checkpoint", "nowhere/c"),
        ("tune --report", "nowhere/r.html"),
    ] {
        scratch.fails(&format!("{flags} {path} missing.csv"), 1, &["cannot write", path]);
    }
}

#[test]
fn a_full_disk_or_a_kill_during_a_save_leaves_the_old_model() {
    let scratch = Scratch::with_model("");
    let (before, save) = (scratch.read("m"), "ulimit -c 0 -f 8; exec als-gpu train films --backend cpu -o m");
    let full = scratch.shell(&format!("trap '' XFSZ; {save}"));
    assert!(
        full.status.code() == Some(1) && String::from_utf8_lossy(&full.stderr).contains("cannot write m"),
        "{full:?}"
    );
    assert_eq!(std::fs::read_dir(scratch.path("")).unwrap().count(), 2, "no temporary file is left");
    // Without the trap, the write that passes the limit kills the process.
    assert_eq!(scratch.shell(save).status.code(), None);
    assert!(scratch.read("m") == before);
}

#[test]
fn a_stopped_run_resumes_to_the_same_bits() {
    let scratch = Scratch::with_films();
    scratch.write(
        "kinds.csv",
        (1..=42).fold("item,kind\n".to_owned(), |all, n| all + &format!("{n},k{}\n", n % 2)),
    );
    for (signal, flags) in [
        ("INT", "--backend cpu --solver cg"),
        ("KILL", "--backend cpu --implicit"),
        ("INT", "--backend gpu"),
        ("KILL", "--bayes --item-features kinds.csv"),
    ] {
        let train = format!("train films --rank 4 {flags}");
        let mut child = scratch
            .command(&format!("{train} --iters 1000000 --checkpoint c -o m"))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let start = Instant::now();
        while !scratch.path("c").exists() {
            assert!(start.elapsed() < Duration::from_secs(600) && child.try_wait().unwrap().is_none());
            std::thread::sleep(Duration::from_millis(1));
        }
        assert!(scratch.shell(&format!("kill -{signal} {}", child.id())).status.success());
        let stopped = child.wait_with_output().unwrap();
        if signal == "INT" {
            assert!(
                stopped.status.code() == Some(130)
                    && String::from_utf8_lossy(&stopped.stderr).contains("resume"),
                "{stopped:?}"
            );
        }
        assert!(!scratch.path("m").exists());

        let train = format!("{train} --iters {}", number(&scratch.json("info c")["settings"]["iters"]) + 3.0);
        scratch.fails(&format!("{train} --seed 1 --checkpoint c"), 1, &["not a checkpoint of this"]);
        let unbroken = scratch.json(&format!("{train} -o unbroken"));
        // The second time round, the refit's checkpoint is there too.
        for resumed_fits in [1, 2] {
            let (report, notes) = scratch.both(&format!("{train} --checkpoint c -o m --json"));
            assert_eq!(notes.matches("resuming").count(), resumed_fits);
            assert_eq!(serde_json::from_str::<serde_json::Value>(&report).unwrap()["test"], unbroken["test"]);
            assert!(scratch.read("m") == scratch.read("unbroken"));
        }
        assert!(scratch.shell("rm c c.refit m").status.success());
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let scratch = Scratch::with_model("");
    for arguments in [
        "recommend m --all",
        "recommend m --all --json",
        "recommend m --all -k 40 --explain --csv",
        "info m",
        "train films -o new",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = scratch.command(&format!("{arguments} -q")).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{arguments}: {output:?}");
    }
    assert!(scratch.path("new").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn with_no_driver_gpu_fails_and_auto_takes_the_cpu() {
    let scratch = Scratch::with_films();
    let run = |backend| {
        scratch.shell(&format!(
            "VK_ICD_FILENAMES=/none VK_DRIVER_FILES=/none als-gpu train films --backend {backend}"
        ))
    };
    let (gpu, auto) = (run("gpu"), run("auto"));
    assert!(
        gpu.status.code() == Some(1) && String::from_utf8_lossy(&gpu.stderr).contains("--backend cpu"),
        "{gpu:?}"
    );
    assert!(
        auto.status.success() && String::from_utf8_lossy(&auto.stderr).contains("back end cpu"),
        "{auto:?}"
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_short_job_loads_no_driver() {
    let scratch = Scratch::with_films();
    for (backend, loads) in [("auto", false), ("gpu", true)] {
        let output = scratch
            .command(&format!("train films --backend {backend} --rank 4"))
            .env("LD_DEBUG", "files")
            .output()
            .unwrap();
        assert!(output.status.success());
        assert_eq!(String::from_utf8_lossy(&output.stderr).contains("libvulkan"), loads, "{backend}");
    }
}
