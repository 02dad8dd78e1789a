"""The charts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

OURS, PEER = "#d9480f", "#8797a8"


def save(figure: Figure, path: Path) -> None:
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "als-gpu"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def bars(bars: Sequence[tuple[str, bool, float]], threads: int, path: Path) -> None:
    """`bars` holds each entrant's name, whether it solves exactly, and its seconds."""
    groups = {
        title: [(name, seconds) for name, is_exact, seconds in bars if is_exact == exact]
        for title, exact in [("Exact solve", True), ("Conjugate gradients", False)]
    }
    figure = Figure(figsize=(7.5, 5.5), layout="constrained")
    figure.suptitle(f"MovieLens 1M, rank 50, 10 iterations, {threads} CPU threads")
    panels = figure.subplots(2, sharex=True, height_ratios=[len(group) for group in groups.values()])
    for axes, (title, group) in zip(panels, groups.items(), strict=True):
        names, seconds = zip(*group, strict=True)
        colours = [OURS if name.startswith("als-gpu") else PEER for name in names]
        axes.bar_label(axes.barh(names, seconds, color=colours), fmt="%.3g s", padding=3)
        axes.invert_yaxis()
        axes.margins(x=0.1)
        axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel("Seconds to fit (less is better)")
    save(figure, path)


def curves(lines: Mapping[str, Sequence[tuple[float, float]]], threads: int, path: Path) -> None:
    """`lines` holds each entrant's seconds and RMSE, for more and more iterations."""
    figure = Figure(figsize=(8.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for (name, points), marker in zip(lines.items(), "osD^vP*X", strict=False):
        colour = OURS if name.startswith("als-gpu") else PEER
        axes.plot(*zip(*points, strict=True), marker=marker, color=colour, label=name)
    best = min(rmse for points in lines.values() for _, rmse in points)
    axes.set(xscale="log", xlabel="Seconds to fit", ylabel="Test RMSE", ylim=(best - 0.005, best + 0.06))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_title(f"MovieLens 1M, rank 50, {threads} CPU threads (lower and further left is better)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    save(figure, path)
