"""The parameters: Spark's own, inherited so that they cannot drift, and ours."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from pyspark import StorageLevel
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.recommendation import _ALSModelParams, _ALSParams

from .. import _native
from .._bridge import keywords
from ._session import task_threads

# The library's options that only a fit on the driver has, by their names here.
_DRIVER_OPTIONS = {
    "lambdaBase": "lambda_base",
    "prior": "prior",
    "bayes": "bayes",
    "solver": "solver",
    "cgSteps": "cg_steps",
    "itemPower": "item_power",
    "itemFeatures": "item_features",
    "userFeatures": "user_features",
}
_NAMES = {
    "iters": "maxIter",
    "lambda_": "regParam",
    "implicit=True": "implicitPrefs=True",
    "gpu_memory": "gpuMemory",
} | {option: name for name, option in _DRIVER_OPTIONS.items()}

_Self = TypeVar("_Self", bound=Params)


def setter(name: str) -> Callable[[_Self, Any], _Self]:
    """The ``setName`` method of a parameter."""

    def set_value(self: _Self, value: Any) -> _Self:
        return self._set(**{name: value})

    set_value.__doc__ = f"Sets the value of :py:attr:`{name}`."
    return set_value


def getter(name: str) -> Callable[[Params], Any]:
    """The ``getName`` method of a parameter. It gives ``None`` for one that is left to the library."""

    def get_value(self: Params) -> Any:
        return self.getOrDefault(name) if self.isDefined(name) else None

    get_value.__doc__ = f"Gets the value of :py:attr:`{name}` or its default value."
    return get_value


def _param(name: str, about: str, convert: Callable[[Any], Any]) -> Param[Any]:
    return Param(Params._dummy(), name, about, convert)


def _table(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@contextlib.contextmanager
def in_sparks_words(names: Mapping[str, str] = _NAMES) -> Iterator[None]:
    """Makes errors name settings as Spark does."""
    try:
        yield
    except (ValueError, ArithmeticError, MemoryError) as error:
        if type(error).__module__ != "builtins":
            raise
        pattern = rf"(?<![\w'\"/])({'|'.join(names)})\b"
        raise type(error)(re.sub(pattern, lambda found: names[found[1]], str(error))) from None


class ModelParams(_ALSModelParams):
    """What both the estimator and its model have."""

    backend = _param("backend", "where to solve: auto, gpu, cpu or reference", TypeConverters.toString)
    device = _param("device", "which GPU to use, by number or name", str)
    gpuMemory = _param("gpuMemory", "the most GPU memory to use, such as 2G", str)

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._setDefault(backend="auto", userCol="user", itemCol="item", coldStartStrategy="nan")

    getBackend, setBackend = getter("backend"), setter("backend")
    getDevice, setDevice = getter("device"), setter("device")
    getGpuMemory, setGpuMemory = getter("gpuMemory"), setter("gpuMemory")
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

    def _where(self) -> dict[str, Any]:
        return {"backend": self.getBackend(), "device": self.getDevice(), "gpu_memory": self.getGpuMemory()}

    def _compute(self, session: Any) -> str:
        """Where one task runs: on as many threads as Spark gives it cores."""
        return keywords(self._where() | {"threads": task_threads(session)})


class EstimatorParams(ModelParams, _ALSParams):
    """What the estimator has."""

    fitOn = _param(
        "fitOn", "auto (the driver if the data is small), driver or executors", TypeConverters.toString
    )
    broadcastBytes = _param(
        "broadcastBytes",
        "a side's factors are broadcast up to this size; beyond it, a block gets only the vectors it needs",
        TypeConverters.toInt,
    )
    preset = _param(
        "preset", "the objective: spark, default (the best), implicit or ials", TypeConverters.toString
    )
    lambdaBase = _param("lambdaBase", "the ridge that every row has", TypeConverters.toFloat)
    prior = _param("prior", "pattern or none", TypeConverters.toString)
    bayes = _param("bayes", "whether to fit by Gibbs sampling", TypeConverters.toBoolean)
    solver = _param("solver", "auto, cholesky or cg", TypeConverters.toString)
    cgSteps = _param("cgSteps", "conjugate-gradient steps for each row", TypeConverters.toInt)
    itemPower = _param(
        "itemPower", "how much less a popular item's confidence counts", TypeConverters.toFloat
    )
    itemFeatures = _param(
        "itemFeatures", "a DataFrame, or a file on the driver, that describes items", _table
    )
    userFeatures = _param("userFeatures", "the same for users", _table)

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._setDefault(broadcastBytes=128 << 20, fitOn="auto", preset="spark")

    getBayes, setBayes = getter("bayes"), setter("bayes")
    getBroadcastBytes, setBroadcastBytes = getter("broadcastBytes"), setter("broadcastBytes")
    getCgSteps, setCgSteps = getter("cgSteps"), setter("cgSteps")
    getFitOn, setFitOn = getter("fitOn"), setter("fitOn")
    getItemFeatures, setItemFeatures = getter("itemFeatures"), setter("itemFeatures")
    getItemPower, setItemPower = getter("itemPower"), setter("itemPower")
    getLambdaBase, setLambdaBase = getter("lambdaBase"), setter("lambdaBase")
    getPreset, setPreset = getter("preset"), setter("preset")
    getPrior, setPrior = getter("prior"), setter("prior")
    getSolver, setSolver = getter("solver"), setter("solver")
    getUserFeatures, setUserFeatures = getter("userFeatures"), setter("userFeatures")
    setAlpha = setter("alpha")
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

    def _options(self) -> dict[str, Any]:
        """The library's options. Another objective than Spark's has its own default weights."""

        def given(name: str) -> Any:
            return self.getOrDefault(name) if self.isSet(name) or self.getPreset() == "spark" else None

        return self._where() | {
            "preset": self.getPreset(),
            "rank": self.getRank(),
            "iters": given("maxIter"),
            "lambda_": given("regParam"),
            "implicit": given("implicitPrefs"),
            "alpha": given("alpha") if self.getImplicitPrefs() or self.getPreset() != "spark" else None,
            "nonnegative": self.getNonnegative(),
            "seed": self.getSeed() % 2**64,
            **{
                option: self.getOrDefault(name)
                for name, option in _DRIVER_OPTIONS.items()
                if self.isSet(name)
            },
        }

    def _storage_level(self, name: str) -> StorageLevel:
        text = self.getOrDefault(name)
        level = getattr(StorageLevel, text.replace("_SER", ""), None)
        if not isinstance(level, StorageLevel):
            raise ValueError(f"{name} is {text!r}; use a storage level such as 'MEMORY_AND_DISK'")
        return level

    def _check(self) -> None:
        """Refuses what Spark or the library would, before any job runs."""
        interval = self.getCheckpointInterval()
        for name, sound, wanted in [
            ("numUserBlocks", self.getNumUserBlocks() >= 1, "at least 1"),
            ("numItemBlocks", self.getNumItemBlocks() >= 1, "at least 1"),
            ("blockSize", self.getBlockSize() >= 1, "at least 1"),
            ("checkpointInterval", interval == -1 or interval >= 1, "-1, or at least 1"),
            ("alpha", self.getAlpha() >= 0, "at least 0"),
            ("broadcastBytes", self.getBroadcastBytes() >= 0, "at least 0"),
            ("fitOn", self.getFitOn() in ("auto", "driver", "executors"), "'auto', 'driver' or 'executors'"),
            ("intermediateStorageLevel", self.getOrDefault("intermediateStorageLevel") != "NONE", "another"),
        ]:
            if not sound:
                raise ValueError(f"{name} is {self.getOrDefault(name)!r}; it must be {wanted}")
        self._storage_level("intermediateStorageLevel")
        self._storage_level("finalStorageLevel")
        self._drops_cold()
        if self.getFitOn() == "executors":
            self._refuse_on_executors()
        with in_sparks_words():
            _native.check_settings(
                keywords(self._options() | {"item_features": None, "user_features": None}), None
            )

    def _refuse_on_executors(self) -> None:
        """The executors solve Spark's objective alone."""
        names = [name for name in _DRIVER_OPTIONS if self.isSet(name)]
        if names := names + ([] if self.getPreset() == "spark" else [f"preset={self.getPreset()!r}"]):
            raise ValueError(
                f"a fit on the executors cannot take {', '.join(names)}; leave that out, or set"
                " fitOn='driver' if the driver has the memory for all the ratings"
            )
