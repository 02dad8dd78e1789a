//! The stated limits, and the measure of free memory.

use crate::support::*;
use als_gpu::ErrorKind;
use als_gpu::internals::limits::{MAX_COLUMNS, MAX_ID, MAX_LINE, check_memory, free_memory};
use std::path::Path;

#[test]
fn ids_lines_and_columns() {
    let with_id = |bytes| format!("a,b,1\na,{},1\n", "x".repeat(bytes));
    assert_eq!(rows(&read(with_id(MAX_ID)))[1].1.len(), MAX_ID);
    refused(with_id(MAX_ID + 1), &["line 2", "4097 bytes", "4096"]);
    let with_line =
        |bytes: usize| format!("{}1,2,3,{}\n1,2,3,y\n", "1,2,3,y\n".repeat(300), "x".repeat(bytes - 6));
    assert_eq!(values(&read(with_line(MAX_LINE))).len(), 302);
    refused(with_line(MAX_LINE + 1), &["line 301", "16.00 MiB"]);
    refused(format!("1,2,3\n{}\n", "1,".repeat(MAX_COLUMNS + 9)), &["line 2", "65,536"]);
}

#[test]
fn a_bomb_is_refused() {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    std::io::Write::write_all(&mut packed, &[b'x'; 1 << 20]).unwrap();
    // A Parquet file is unpacked whole before any of it is read.
    let bomb = [gzip(b"PAR1\x15"), packed.finish().unwrap().repeat(300)].concat();
    refused(bomb, &["256.00 MiB", "200 times"]);

    let mut archive = zip(&[("a.csv", USUAL.as_bytes())]);
    let size = archive.windows(4).position(|magic| magic == b"PK\x01\x02").unwrap() + 24;
    archive[size..size + 4].copy_from_slice(&(1_u32 << 30).to_le_bytes());
    refused(&archive, &["200 times"]);
    archive[size..size + 4].copy_from_slice(&5_u32.to_le_bytes());
    refused(&archive, &["damaged"]);
}

#[test]
fn the_tightest_bound_on_memory_is_found() {
    let free = |files: &[(&str, &str)]| {
        let machine = [
            ("/proc/meminfo", "MemAvailable: 900 kB\nSwapFree: 100 kB\n"),
            ("/proc/self/status", "VmSize: 10 kB\n"),
        ];
        let read = |path: &Path| {
            Some(machine.iter().chain(files).find(|file| Path::new(file.0) == path)?.1.to_owned())
        };
        free_memory(&read).unwrap()
    };
    assert_eq!(free(&[("/proc/self/limits", "Max address space unlimited unlimited bytes\n")]).0, 1_024_000);
    let (bytes, bound) = free(&[("/proc/self/limits", "Max address space 20480 unlimited bytes\n")]);
    assert!(bytes == 10_240 && bound.contains("ulimit -v"));
    let (bytes, bound) = free(&[
        ("/proc/self/cgroup", "0::/jobs/ours\n"),
        ("/sys/fs/cgroup/jobs/ours/memory.max", "max\n"),
        ("/sys/fs/cgroup/jobs/memory.max", "5000\n"),
        ("/sys/fs/cgroup/jobs/memory.current", "4000\n"),
        ("/sys/fs/cgroup/jobs/memory.stat", "anon 1\ninactive_file 300\nactive_file 200\n"),
    ]);
    assert!(bytes == 1500 && bound.contains("cgroup"));
    assert_eq!(free_memory(&|_| None), None);

    let error = check_memory(1 << 60, "dreaming").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
    mentions(error, &["dreaming", "1.00 EiB"]);
    check_memory(1 << 20, "a small job").unwrap();
}
