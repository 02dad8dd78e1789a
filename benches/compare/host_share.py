"""What is left for the host when a GPU does the work. It reads Linux's times of each thread."""

import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from .bench import Bench, table
from .data import present
from .scaling import synth

POLL_SECONDS = 0.02
POOL_THREAD = re.compile(r"als-gpu-\d+")
# A driver's threads take their own names, or inherit this one, which comes before them.
OPENING_THREAD = "als-gpu-open"
GOWALLA: list[object] = ["--implicit", "--rank", 256, "--solver", "cg", "--split", "none"]


@dataclass(frozen=True)
class HostTime:
    """CPU seconds of als-gpu's own threads, and of the main one, which does all that is not parallel."""

    total: float
    serial: float

    def __sub__(self, other: "HostTime") -> "HostTime":
        return HostTime(self.total - other.total, self.serial - other.serial)


def thread_times(pid: int) -> dict[int, tuple[str, float]]:
    """The name and CPU seconds of each living thread."""
    found = {}
    for task in Path(f"/proc/{pid}/task").iterdir():
        try:
            nanoseconds = int((task / "schedstat").read_text().split()[0])
            found[int(task.name)] = ((task / "comm").read_text().strip(), nanoseconds / 1e9)
        except (FileNotFoundError, ProcessLookupError):
            continue
    return found


def host_time(bench: Bench, *arguments: object) -> HostTime:
    """The process's CPU time, less that of the driver's threads, which idle before they end."""
    words = [str(word) for word in [bench.binary, *arguments, "--quiet", "--threads", bench.threads]]
    child = subprocess.Popen(words, stdout=subprocess.DEVNULL)
    threads: dict[int, tuple[str, float]] = {}
    # An ended process is left unreaped, so that its main thread's time can still be read.
    while not os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        threads |= thread_times(child.pid)
        time.sleep(POLL_SECONDS)
    serial = thread_times(child.pid)[child.pid][1]
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"{' '.join(words)} failed")
    opening = min((thread for thread, (name, _) in threads.items() if name == OPENING_THREAD), default=None)
    driver = sum(
        seconds
        for thread, (name, seconds) in threads.items()
        if opening and thread > opening and not POOL_THREAD.fullmatch(name)
    )
    return HostTime(usage.ru_utime + usage.ru_stime - driver, serial)


def host_share(bench: Bench) -> None:
    """Host CPU time under `--backend gpu` over that under `--backend cpu`."""
    if sys.platform != "linux":
        print("\nThis section needs Linux.")
        return
    movielens, gowalla = present(bench.data_dir / "ml-1m"), present(bench.data_dir / "gowalla/train.txt")
    # A label, the data, flags, whether reading the data is left out, and the goal.
    cases: list[tuple[str, list[object], list[object], bool, float | None]] = [
        ("ml-1m, the default command", [movielens], [], False, None),
        ("10M generated, the default command", [synth(bench, 70_000, 40_000, 10**7)], [], False, 0.15),
        ("Gowalla, rank 256, the fit", [gowalla, "--layout", "lists"], GOWALLA, True, 0.06),
        ("ml-1m, `--bayes`, the fit", [movielens], ["--bayes", "--split", "none"], True, 0.06),
    ]
    rows = []
    for label, data, flags, fit_only, goal in cases:
        reading = host_time(bench, "info", *data) if fit_only else HostTime(0, 0)
        # This fills the driver's cache of compiled kernels.
        host_time(bench, "train", *data, *flags, "--iters", 1, "--backend", "gpu")
        cpu, gpu = (
            host_time(bench, "train", *data, *flags, "--backend", b) - reading for b in ("cpu", "gpu")
        )
        share = gpu.total / cpu.total
        rows.append(
            [label, *(f"{seconds:.2f}" for seconds in (cpu.total, gpu.total, gpu.serial)), f"{share:.3f}"]
        )
        if goal:
            bench.at_most(f"The host's share under a GPU: {label}", share, goal)
    table(["Work", "`--backend cpu`, s", "`--backend gpu`, s", "Serial part, s", "Share"], rows)
