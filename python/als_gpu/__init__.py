"""Fast ALS matrix factorisation for recommenders, on any GPU or on the CPU.

>>> model = ALS(rank=50, iters=10).fit(ratings)
>>> model.recommend(user=42)

For Spark, see :mod:`als_gpu.spark`.
"""

from importlib.metadata import version

from ._lists import Reason, Scored
from ._model import Model
from ._running import serve, update
from ._training import ALS

__all__ = ["ALS", "Model", "Reason", "Scored", "serve", "update"]
__version__ = version("als-gpu")
