//! The stated limits, and the check that a job fits in memory before it starts.

use crate::error::{HumanBytes, Result, bail};
use std::{fs, path::Path};

/// The largest rank.
pub const MAX_RANK: usize = 4096;
/// The greatest rank that is solved exactly.
pub const MAX_EXACT_RANK: usize = 512;
/// The longest line of text, or quoted record of several lines, in bytes.
pub const MAX_LINE: usize = 16 << 20;
/// The most columns in a table.
pub const MAX_COLUMNS: usize = 1 << 16;
/// The longest id, in bytes.
pub const MAX_ID: usize = 4096;
/// The most distinct users, and the most distinct items.
pub const MAX_IDS: usize = 2_000_000_000;
/// The most ratings.
pub const MAX_RATINGS: u64 = 1 << 40;
/// Compressed input may grow to this many bytes whatever its size...
pub const FREE_EXPANSION: u64 = 256 << 20;
/// ...and beyond that to this multiple of its size. Real ratings reach about 10.
pub const MAX_EXPANSION: u64 = 200;

/// Room left for the small allocations that nobody counts, whose failure would abort.
const SLACK: u64 = 16 << 20;

/// Fails, with the figures, if `bytes` more cannot be had for `purpose`.
pub fn check_memory(bytes: u64, purpose: &str) -> Result<()> {
    let needed = bytes.saturating_add(SLACK);
    let read = |path: &Path| fs::read_to_string(path).ok();
    let shortfall = match free_memory(&read) {
        Some((free, bound)) if needed > free => format!("only {} is free {bound}", HumanBytes(free)),
        Some(_) => return Ok(()),
        None if can_reserve(needed) => return Ok(()),
        None => "the system will not grant that much".into(),
    };
    bail!(
        Limit,
        "{purpose} needs about {} more memory, but {shortfall}; allow more memory or make the job smaller",
        HumanBytes(needed)
    )
}

/// Makes room for `more` elements, or fails with the figures where `Vec` would abort.
pub(crate) fn reserve<T>(list: &mut Vec<T>, more: usize, purpose: &str) -> Result<()> {
    if list.capacity() - list.len() >= more {
        return Ok(());
    }
    // A quarter, not double: unused capacity counts against an address-space limit.
    let growth = more.max(list.len() / 4).max(256);
    let bytes = (growth as u64).saturating_mul(size_of::<T>() as u64);
    if bytes >= 1 << 18 {
        check_memory(bytes, purpose)?;
    }
    if list.try_reserve_exact(growth).is_err() {
        bail!(Limit, "{purpose} needs {} more memory than is free; allow more memory", HumanBytes(bytes));
    }
    Ok(())
}

/// Under `ulimit -v`, stops glibc from reserving 64 MiB of address space for each thread's heap.
/// Call it before any thread starts.
pub(crate) fn spare_address_space() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if fs::read_to_string("/proc/self/limits")
        .is_ok_and(|limits| figure(&limits, "Max address space").is_some())
    {
        // SAFETY: `mallopt` takes two integers, and changes only how later requests are served.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

fn can_reserve(bytes: u64) -> bool {
    let mut probe = Vec::<u8>::new();
    let granted = usize::try_from(bytes).is_ok_and(|bytes| probe.try_reserve_exact(bytes).is_ok());
    // An allocation that is never used may be optimised away and taken to have succeeded.
    std::hint::black_box(&probe);
    granted
}

/// The tightest of Linux's bounds on new memory, and which it is. `read` gives a file's text.
pub fn free_memory(read: &dyn Fn(&Path) -> Option<String>) -> Option<(u64, &'static str)> {
    let text = |path: &str| read(Path::new(path)).unwrap_or_default();
    let (machine, status, limits) =
        (text("/proc/meminfo"), text("/proc/self/status"), text("/proc/self/limits"));
    let under = |limit, used| Some(figure(&limits, limit)?.saturating_sub(figure(&status, used)? << 10));
    let swap = figure(&machine, "SwapFree:").unwrap_or(0);
    let bounds = [
        (figure(&machine, "MemAvailable:").map(|free| (free + swap) << 10), "on this machine"),
        (under("Max address space", "VmSize:"), "under the address-space limit (ulimit -v)"),
        (under("Max data size", "VmData:"), "under the data limit (ulimit -d)"),
        (free_in_cgroups(&text("/proc/self/cgroup"), read), "under the container's (cgroup) limit"),
    ];
    bounds.into_iter().filter_map(|(free, bound)| Some((free?, bound))).min()
}

/// The least room in this process's memory cgroup or any above it. File cache counts as room.
fn free_in_cgroups(memberships: &str, read: &dyn Fn(&Path) -> Option<String>) -> Option<u64> {
    let in_hierarchy = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, limit, usage, prefix) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max", "memory.current", ""),
            "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
            _ => return None,
        };
        let in_group = |group: &Path| {
            let file = |name| read(&Path::new(root).join(group).join(name));
            let (limit, usage) = (figure(&file(limit)?, "")?, figure(&file(usage)?, "")?);
            let stat = file("memory.stat").unwrap_or_default();
            let cache = |kind| figure(&stat, &format!("{prefix}{kind}_file ")).unwrap_or(0);
            Some(limit.saturating_sub(usage.saturating_sub(cache("active") + cache("inactive"))))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(in_group).min()
    };
    memberships.lines().filter_map(in_hierarchy).min()
}

/// The number after `key` on the first line that starts with it. `unlimited` gives `None`.
fn figure(text: &str, key: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}
