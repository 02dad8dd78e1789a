//! Signals, rival writers, permissions, memory limits, full disks, closed pipes and missing drivers.

use crate::scratch::*;
use std::io::{BufRead, BufReader};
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

#[test]
fn training_does_not_bring_back_a_user_who_was_forgotten_meanwhile() {
    let scratch = Scratch::with_model("");
    for (user, command) in [("7", "train m"), ("8", "train films --init m"), ("9", "tune m --rank 2,3")] {
        scratch.write("people.txt", user);
        // While this lock is held, training cannot save.
        let lock = std::fs::File::create(scratch.path(".m.lock")).unwrap();
        lock.lock().unwrap();
        let mut child = scratch.command(&format!("{command} -o m")).stderr(Stdio::piped()).spawn().unwrap();
        let mut notes = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        assert!(notes.any(|note| note.contains("waiting for another writer")), "{command}");
        scratch.ok("update m --forget-users people.txt -o next");
        std::fs::rename(scratch.path("next"), scratch.path("m")).unwrap();
        drop(lock);
        assert!(notes.any(|note| note.contains("m has changed since it was read")), "{command}");
        assert_eq!(child.wait().unwrap().code(), Some(1));
        scratch.fails(&format!("history m --user {user}"), 1, &["no user"]);
    }
}

#[cfg(unix)]
#[test]
fn owner_and_mode_are_kept_and_a_private_model_gives_private_files() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
    let scratch = Scratch::with_model("");
    scratch.write("batch.csv", "user,item,rating\nnew,1,5\n");
    let access = |name: &str| {
        let file = scratch.path(name).metadata().unwrap();
        (file.uid(), file.gid(), file.mode() & 0o777)
    };
    // Only root may do this. For anyone else the test is of their own ids.
    let _ = chown(scratch.path("m"), Some(1), Some(2));
    for mode in [0o640, 0o600] {
        std::fs::set_permissions(scratch.path("m"), std::fs::Permissions::from_mode(mode)).unwrap();
        let before = access("m");
        let script = "umask 022; rm -rf new; mkdir new; als-gpu update m batch.csv; als-gpu train m -o m
            als-gpu update m batch.csv -o new/a; als-gpu train films --init m -o new/b --checkpoint new/c
            als-gpu export m new/d; als-gpu import new/d -o new/e";
        assert!(scratch.shell(script).status.success());
        assert_eq!(access("m"), before);
        for name in ["a", "b", "c", "d/history.csv", "d/users.csv", "d/prior.safetensors", "e"] {
            let (_, group, found) = access(&format!("new/{name}"));
            assert!(found == mode && (mode == 0o600 || group == before.1), "{name} has {found:o}");
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_job_that_does_not_fit_is_refused_at_its_start() {
    let scratch = Scratch::new();
    let ratings = (0..120_000).map(|n| format!("{},{},{}\n", n / 2, n * 7 % 101, 1 + n % 5));
    scratch.write("r.csv", "user,item,rating\n".to_owned() + &ratings.collect::<String>());
    scratch.write("batch.csv", "user,item,rating\nnew,1,5\n");
    scratch.ok("train r.csv --rank 64 --iters 1 --split none -o m");
    for job in ["update m batch.csv -o next", "train r.csv --bayes --rank 4 --iters 2 --split none"] {
        let run = |mib: u32| {
            scratch
                .shell(&format!("ulimit -c 0 -v {}; exec als-gpu {job} --backend cpu --threads 2", mib << 10))
        };
        let starts = |mib: &u32| {
            scratch.shell(&format!("ulimit -c 0 -v {}; als-gpu --version", mib << 10)).status.success()
        };
        let least = (16..).step_by(8).find(starts).unwrap() + 16;
        let outcomes = (least..2048).step_by(6).map(run);
        let refusals: Vec<_> = outcomes.take_while(|outcome| !outcome.status.success()).collect();
        assert!((1..100).contains(&refusals.len()), "{job}");
        for refusal in refusals {
            let text = String::from_utf8_lossy(&refusal.stderr);
            assert!(refusal.status.code() == Some(1) && text.contains("MiB more memory"), "{job}: {text}");
        }
    }
}
