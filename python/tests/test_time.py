"""Lists that know time, from Python. They are the command's."""

import pandas as pd
import pytest

from als_gpu import ALS


@pytest.fixture(scope="module")
def model(sample):
    return ALS(rank=8, quiet=True).fit(pd.read_csv(sample / "ratings.csv"))


@pytest.fixture
def file(model, tmp_path):
    model.save(tmp_path / "m.als")
    return tmp_path / "m.als"


def same(lines, printed):
    assert len(lines) == 10
    assert [(str(line.id), line.score) for line in lines] == [(row["item"], row["score"]) for row in printed]


@pytest.mark.parametrize("by", ["soon", "next", "auto"])
def test_every_list_takes_the_orders(model, file, command, by, tmp_path):
    (tmp_path / "mine.csv").write_text("item,rating\n30,4\n9,5\n")
    mine, flags = {30: 4, 9: 5}, ["recommend", file, "--by", by]
    same(model.recommend(3, by=by), command(*flags, "--user", 3))
    same(model.recommend_many(by=by)[3], command(*flags, "--user", 3))
    same(model.recommend(ratings=mine, by=by), command(*flags, "--ratings", tmp_path / "mine.csv"))
    same(
        model.recommend(3, ratings=mine, by=by),
        command(*flags, "--user", 3, "--ratings", tmp_path / "mine.csv"),
    )


def test_trending_together_and_the_fallback(model, file, command):
    same(model.trending(), command("recommend", file, "--trending"))
    same(model.similar(9, by="together"), command("similar", file, "--item", 9, "--by", "together"))
    stranger = model.recommend("nobody", fallback=True)
    assert [line.id for line in stranger] == [line.id for line in model.trending()]
    assert all(line.fallback for line in stranger)
    assert not model.recommend(3, fallback=True)[0].fallback


def test_reasons_have_kinds(model):
    line = model.recommend(3, 1, by="soon", explain=999)[0]
    assert sum(reason.contribution for reason in line.because) == pytest.approx(line.score, abs=1e-4)
    assert {(reason.kind, reason.rating is None) for reason in line.because} == {
        ("item", False),
        ("trending", True),
        ("popular", True),
    }


def test_a_model_with_no_times_warns(frame):
    timeless = ALS(rank=4, iters=2, no_time=True, quiet=True).fit(frame)
    with pytest.warns(UserWarning, match="keeps no times"):
        assert timeless.recommend(3, by="next") == timeless.recommend(3, by="appeal")
    with pytest.warns(UserWarning, match="no trends"):
        assert timeless.trending() == timeless.popular()


def test_splits_and_comparisons(frame):
    frame["timestamp"] = pd.to_datetime(frame.timestamp, unit="s")
    cut = pd.Timestamp("2024-06-01")
    good = ALS(rank=8, split_at=cut, refit=False, quiet=True).fit(frame)
    assert good.report["split"]["test"] == (frame.timestamp >= cut).sum()
    poor = ALS(rank=1, no_time=True, quiet=True).fit(frame[frame.timestamp < cut])
    metrics = good.evaluate(frame[frame.timestamp >= cut], by="auto", against=poor, quiet=True)
    assert (metrics["against"]["verdict"], metrics["ndcg"]) == ("better", good.report["test"]["ndcg"])

    ordered = ALS(rank=4, ordered=True, split_by="last", include_seen=True, refit=False, quiet=True)
    report = ordered.fit(frame.drop(columns="timestamp")).report
    assert (report["split"]["test"], report["test"]["by"], report["test"]["include_seen"]) == (
        400,
        "next",
        True,
    )


def test_a_customer_who_returned_everything_gets_a_warning_or_the_fallback():
    sales = pd.DataFrame(
        {"user": [1, 1, 2, 2, 3, 3], "item": [1, 2, 2, 3, 1, 1], "count": [1, 1, 1, 1, 2, -2]}
    )
    model = ALS(rank=2, implicit=True, quiet=True).fit(sales)
    with pytest.warns(UserWarning, match="no value above zero.*fallback=True"):
        assert model.recommend(3) == []
    assert [line.id for line in model.recommend(3, fallback=True)] == [2, 3]
