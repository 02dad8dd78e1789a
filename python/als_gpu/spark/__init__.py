"""A drop-in for ``pyspark.ml.recommendation``: change the import, and a job moves over."""

try:
    import pyspark  # noqa: F401
except ImportError as cause:
    raise ImportError("als_gpu.spark needs PySpark: pip install 'als-gpu[spark]'") from cause

from ._estimator import ALS
from ._model import ALSModel

__all__ = ["ALS", "ALSModel"]

# Spark saves a stage under its module's name, which must therefore be the public one.
ALS.__module__ = ALSModel.__module__ = __name__
