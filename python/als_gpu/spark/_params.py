"""The parameters: Spark's own, inherited so that they cannot drift, and two of ours."""

from collections.abc import Callable
from typing import Any, TypeVar

from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.recommendation import _ALSModelParams, _ALSParams

from .._bridge import keywords

_Self = TypeVar("_Self", bound=Params)


def setter(name: str) -> Callable[[_Self, Any], _Self]:
    """The ``setName`` method of a parameter."""

    def set_value(self: _Self, value: Any) -> _Self:
        return self._set(**{name: value})

    set_value.__doc__ = f"Sets the value of :py:attr:`{name}`."
    return set_value


class ModelParams(_ALSModelParams):
    """What both the estimator and its model have."""

    backend: Param[str] = Param(
        Params._dummy(),
        "backend",
        "where executors solve: auto (a GPU if there is one), gpu, cpu or reference",
        TypeConverters.toString,
    )

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._setDefault(backend="auto", userCol="user", itemCol="item", coldStartStrategy="nan")

    def getBackend(self) -> str:
        """Gets the value of backend or its default value."""
        return self.getOrDefault(self.backend)

    setBackend = setter("backend")
    setBlockSize = setter("blockSize")
    setColdStartStrategy = setter("coldStartStrategy")
    setItemCol = setter("itemCol")
    setPredictionCol = setter("predictionCol")
    setUserCol = setter("userCol")

    def _drops_cold(self) -> bool:
        strategy = self.getColdStartStrategy().lower()
        if strategy not in ("nan", "drop"):
            raise ValueError(f"coldStartStrategy is {strategy!r}; it must be 'nan' or 'drop'")
        return strategy == "drop"

    def _compute(self, session: Any) -> str:
        """Where one task runs: on as many threads as Spark gives it cores."""
        return keywords(
            {"backend": self.getBackend(), "threads": int(session.conf.get("spark.task.cpus", "1"))}
        )


class EstimatorParams(ModelParams, _ALSParams):
    """What the estimator has."""

    broadcastBytes: Param[int] = Param(
        Params._dummy(),
        "broadcastBytes",
        "a side's factors are broadcast up to this size; beyond it, a block gets only the vectors it needs",
        TypeConverters.toInt,
    )

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._setDefault(broadcastBytes=128 << 20)

    def getBroadcastBytes(self) -> int:
        """Gets the value of broadcastBytes or its default value."""
        return self.getOrDefault(self.broadcastBytes)

    setAlpha = setter("alpha")
    setBroadcastBytes = setter("broadcastBytes")
    setCheckpointInterval = setter("checkpointInterval")
    setFinalStorageLevel = setter("finalStorageLevel")
    setImplicitPrefs = setter("implicitPrefs")
    setIntermediateStorageLevel = setter("intermediateStorageLevel")
    setMaxIter = setter("maxIter")
    setNonnegative = setter("nonnegative")
    setNumItemBlocks = setter("numItemBlocks")
    setNumUserBlocks = setter("numUserBlocks")
    setRank = setter("rank")
    setRatingCol = setter("ratingCol")
    setRegParam = setter("regParam")
    setSeed = setter("seed")

    def setNumBlocks(self: _Self, value: int) -> _Self:
        """Sets both :py:attr:`numUserBlocks` and :py:attr:`numItemBlocks`."""
        return self._set(numUserBlocks=value, numItemBlocks=value)

    def _settings(self) -> str:
        """The same objective as ``--preset spark``."""
        return keywords(
            {
                "preset": "spark",
                "rank": self.getRank(),
                "iters": self.getMaxIter(),
                "lambda": self.getRegParam(),
                "implicit": self.getImplicitPrefs(),
                "alpha": self.getAlpha() if self.getImplicitPrefs() else None,
                "nonnegative": self.getNonnegative(),
                "seed": self.getSeed() % 2**64,
                "backend": self.getBackend(),
            }
        )
