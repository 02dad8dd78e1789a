"""The examples in the installed PySpark's own documentation, run against ours."""

import doctest
import re

import pytest
from pyspark.ml import recommendation as ml
from pyspark.mllib import recommendation as mllib

import als_gpu.spark
import als_gpu.spark.mllib


class Unseeded(doctest.OutputChecker):
    """Lets a prediction's digits differ, and so the order of a list: both follow the start factors."""

    def check_output(self, want, got, flags):
        def masked(text):
            text = re.sub(r"-?\d+\.\d+(e-?\d+)?(\.\.\.)?", "#", text)
            return re.sub(r"\[([\d, ]+)\]", lambda ids: str(sorted(ids[1].split(", "))), text)

        seeded = re.search(r"\d\.\d+\.\.\.", want)
        return super().check_output(*((masked(want), masked(got)) if seeded else (want, got)), flags)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (ml.ALS, als_gpu.spark),
        (mllib.Rating, als_gpu.spark.mllib),
        (mllib.MatrixFactorizationModel, als_gpu.spark.mllib),
    ],
)
def test_sparks_examples_pass(spark, tmp_path, theirs, ours):
    names = {name: getattr(ours, name) for name in ours.__all__}
    names |= {"spark": spark, "sc": spark.sparkContext, "sqlContext": spark, "temp_path": str(tmp_path)}
    examples = doctest.DocTestParser().get_doctest(theirs.__doc__, names, theirs.__name__, None, 0)
    result = doctest.DocTestRunner(Unseeded(), optionflags=doctest.ELLIPSIS).run(examples)
    assert result.failed == 0 and result.attempted >= 3
