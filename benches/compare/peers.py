"""The peers that run in this process. Each is timed from a ready matrix to its factors.

On implicit data all solve the same system as als-gpu in f32, exactly or by three conjugate-gradient
steps, with everything optional turned off.
"""

import contextlib
import io
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import cmfrec
import irspack
import numpy as np
import rusket
from implicit.cpu.als import AlternatingLeastSquares

from .data import Split
from .race import Entrant, Fitted

CG_STEPS = 3


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    # irspack's progress bar has no switch.
    with contextlib.redirect_stdout(io.StringIO()):
        start = time.perf_counter()
        result = work()
        return time.perf_counter() - start, result


def fit_irspack(
    split: Split, rank: int, exact: bool, threads: int, iterations: int, inexact: str = "CG"
) -> Fitted:
    model = irspack.IALSRecommender(
        split.extra_confidence(),
        n_components=rank,
        alpha0=1.0,
        reg=split.weights["lambda_base"],
        nu=0.0,
        loss_type="ORIGINAL",
        solver_type="CHOLESKY" if exact else inexact,
        max_cg_steps=CG_STEPS,
        n_threads=threads,
        train_epochs=iterations,
    )
    seconds, _ = timed(model.learn)
    return seconds, lambda: split.ndcg(model.get_user_embedding(), model.get_item_embedding())


def fit_rusket(split: Split, rank: int, exact: bool, _threads: int, iterations: int) -> Fitted:
    model: Any = rusket.ALS(
        factors=rank,
        regularization=split.weights["lambda_base"],
        alpha=1.0,
        iterations=iterations,
        cg_iters=CG_STEPS,
        use_cholesky=exact,
        use_cuda=False,
    )
    seconds, _ = timed(partial(model.fit, split.extra_confidence()))
    return seconds, lambda: split.ndcg(model.user_factors, model.item_factors)


def implicit_model(split: Split, rank: int, exact: bool, threads: int, iterations: int) -> tuple[float, Any]:
    confidence = split.extra_confidence()
    confidence.data += 1
    model = AlternatingLeastSquares(
        factors=rank,
        regularization=split.weights["lambda_base"],
        iterations=iterations,
        use_cg=not exact,
        num_threads=threads,
        random_state=0,
    )
    return timed(lambda: model.fit(confidence, show_progress=False))[0], model


def fit_implicit(split: Split, rank: int, exact: bool, threads: int, iterations: int) -> Fitted:
    seconds, model = implicit_model(split, rank, exact, threads, iterations)
    return seconds, lambda: split.ndcg(model.user_factors, model.item_factors)


def cmfrec_options(rank: int, exact: bool, threads: int, iterations: int) -> dict[str, object]:
    return {
        "k": rank,
        "niter": iterations,
        "use_cg": not exact,
        "max_cg_steps": CG_STEPS,
        "finalize_chol": False,
        "use_float": True,
        "precompute_for_predictions": False,
        "nthreads": threads,
        "verbose": False,
    }


def fit_cmfrec(split: Split, rank: int, exact: bool, threads: int, iterations: int) -> Fitted:
    model = cmfrec.CMF_implicit(
        lambda_=split.weights["lambda_base"], alpha=1.0, **cmfrec_options(rank, exact, threads, iterations)
    )
    seconds, _ = timed(partial(model.fit, split.extra_confidence().tocoo()))
    return seconds, lambda: split.ndcg(model.A_, model.B_)


def fit_cmfrec_explicit(split: Split, rank: int, exact: bool, threads: int, iterations: int) -> Fitted:
    model = cmfrec.CMF(lambda_=0.06, scale_lam=True, **cmfrec_options(rank, exact, threads, iterations))
    seconds, _ = timed(partial(model.fit, split.train.tocoo()))
    test = split.test.tocoo()
    return seconds, lambda: split.rmse(np.asarray(model.predict(test.row, test.col)))


def implicit_peers(split: Split, rank: int, exact: bool, threads: int) -> list[Entrant]:
    fits: dict[str, Callable[..., Fitted]] = {
        "irspack": fit_irspack,
        "rusket": fit_rusket,
        "implicit": fit_implicit,
        "cmfrec": fit_cmfrec,
    }
    if not exact:
        fits["irspack iALS++"] = partial(fit_irspack, inexact="IALSPP")
    return [
        Entrant(name, exact, True, partial(fit, split, rank, exact, threads)) for name, fit in fits.items()
    ]


def explicit_peers(split: Split, rank: int, exact: bool, threads: int) -> list[Entrant]:
    return [Entrant("cmfrec", exact, False, partial(fit_cmfrec_explicit, split, rank, exact, threads))]
