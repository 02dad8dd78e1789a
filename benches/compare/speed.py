"""Fit times beside the peers."""

from . import machine, peers, spark
from .bench import Bench, table
from .data import Split
from .race import ITERATIONS, Entrant, contenders, fastest, ours, race, rematch


def gigaflop(split: Split, width: int) -> float:
    """Of a textbook fit: one triangle and a right-hand side for each entry, Cholesky for each row."""
    per_entry, per_row = width * (width + 3), width**3 / 3 + 2 * width**2
    return float(ITERATIONS * (2 * split.train.nnz * per_entry + sum(split.train.shape) * per_row) / 1e9)


def cell(entrant: Entrant) -> str:
    return f"{entrant.seconds:.3g} ({entrant.quality:.3f})"


def fit(bench: Bench) -> None:
    """Every library and solver on ml-1m at rank 50."""
    split, threads = bench.split("ml-1m"), bench.threads
    mine = [ours(bench, split, 50, exact=e, implicit=i) for e in (True, False) for i in (False, True)]
    others = [
        peer
        for exact in (True, False)
        for group in (peers.implicit_peers, peers.explicit_peers)
        for peer in group(split, 50, exact, threads)
    ]
    race(mine + others, budget=8)
    rematch(mine + [fastest([peer for peer in others if peer.exact == e]) for e in (True, False)])
    peak = machine.peak_gflops(bench, threads)
    with spark.entrants(split, threads) as sparks:
        race(sparks)
    others += sparks

    rows = []
    for entrant in sorted(mine + others, key=lambda entrant: (not entrant.exact, entrant.seconds)):
        data = "implicit" if entrant.implicit else "explicit"
        rows.append(
            [
                entrant.name,
                data,
                "exact" if entrant.exact else "CG",
                f"{entrant.seconds:.3g}",
                f"{min(entrant.times):.3g}-{max(entrant.times):.3g} ({len(entrant.times)})",
                f"{'NDCG' if entrant.implicit else 'RMSE'} {entrant.quality:.4f}",
            ]
        )
        bench.bars.append((f"{entrant.name}, {data}", entrant.exact, entrant.seconds))
    table(["Library", "Data", "Solver", "Seconds", "Range (runs)", "Quality"], rows)

    exact, approximate = (fastest([peer for peer in others if peer.exact == e]) for e in (True, False))
    print(f"\nThe FMA peak of {threads} threads is {peak:.0f} GFLOP/s.")
    for entrant, data, width in zip(mine, ("explicit", "implicit"), (51, 50), strict=False):
        rate = gigaflop(split, width) / entrant.seconds
        print(f"The exact {data} fit runs at {rate:.0f} GFLOP/s, {rate / peak:.0%} of that.")
        label = f"Rank 50, {data}: exact fit against the fastest"
        bench.at_least(f"{label} exact peer, {exact.name}", exact.seconds / entrant.seconds, 7)
        bench.at_least(f"{label} CG peer, {approximate.name}", approximate.seconds / entrant.seconds, 2.8)
    irspack = next(peer for peer in others if peer.name == "irspack" and peer.exact)
    bench.at_least("Rank 50, explicit: against irspack's Cholesky", irspack.seconds / mine[0].seconds, 4)


def ranks(bench: Bench) -> None:
    """Exact fits at other ranks, on long and short rows."""
    device = bench.train(bench.split("lastfm-2k").train_file, "--iters", 1).report["device"]
    rows, least, least_avx2 = [], float("inf"), float("inf")
    for name in ("ml-1m", "movietweetings-100k", "lastfm-2k"):
        split = bench.split(name)
        for rank in (10, 16, 64, 100, 128):
            mine = ours(bench, split, rank, exact=True, implicit=True)
            # Play counts are not ratings.
            explicit = [ours(bench, split, rank, exact=True, implicit=False)] * (name != "lastfm-2k")
            avx2 = [ours(bench, split, rank, exact=True, implicit=True, simd="avx2")] * ("avx512" in device)
            others = contenders(peers.implicit_peers(split, rank, True, bench.threads))
            race([mine, *explicit, *avx2, *others], budget=1.5)
            best = fastest(others)
            ratio = best.seconds / max(entrant.seconds for entrant in [mine, *explicit])
            least = min(least, ratio)
            forced = [best.seconds / entrant.seconds for entrant in avx2]
            least_avx2 = min(least_avx2, *forced or [ratio])
            ratings = cell(explicit[0]) if explicit else ""
            ratios = [f"{found:.1f}" for found in (ratio, *forced)]
            rows.append([name, rank, ratings, cell(mine), f"{best.name} {cell(best)}", *ratios])
    header = ["Explicit, s (RMSE)", "Implicit, s (NDCG)", "Fastest peer, s (NDCG)", "Lesser speed-up"]
    table(["Data", "Rank", *header] + ["Implicit, AVX2 forced"] * ("avx512" in device), rows)
    bench.at_least("Ranks 10 to 128: the least speed-up over the fastest exact peer", least, 4)
    if "avx" in device:
        bench.at_least("The same on AVX2", least_avx2, 3)


def conjugate_gradients(bench: Bench) -> None:
    """Three conjugate-gradient steps at large ranks."""
    split, rows = bench.split("ml-1m"), []
    for rank in (128, 256):
        mine, exact = (ours(bench, split, rank, exact=e, implicit=True) for e in (False, True))
        others = contenders(peers.implicit_peers(split, rank, False, bench.threads))
        race([mine, *others], budget=3)
        race([exact], budget=1)
        for entrant in [mine, exact, *others]:
            solver = "exact" if entrant.exact else "CG"
            rows.append([rank, entrant.name, solver, f"{entrant.seconds:.3g}", f"{entrant.quality:.4f}"])
        best = fastest(others)
        bench.at_least(
            f"Rank {rank}: CG against the fastest CG peer, {best.name}", best.seconds / mine.seconds, 2
        )
        bench.at_most(f"Rank {rank}: NDCG@10 of CG from exact", abs(mine.quality - exact.quality), 0.003)
    table(["Rank", "Library", "Solver", "Seconds", "NDCG@10"], rows)
