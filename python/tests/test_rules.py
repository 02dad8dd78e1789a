"""Rules of the library that Python must not get around."""

import pandas as pd
import pytest

from als_gpu import ALS, Model, update


def test_the_ratings_file_is_not_overwritten(sample, tmp_path):
    path, text = tmp_path / "r.csv", (sample / "ratings.csv").read_text()
    path.write_text(text)
    als = ALS(rank=2, iters=1, quiet=True)
    with pytest.raises(ValueError, match="is no report"):
        als.tune(path, report=path)
    model = als.fit(path)
    with pytest.raises(ValueError, match="is no model"):
        model.save(path)
    assert path.read_text() == text
    (tmp_path / "m").touch()
    model.save(tmp_path / "m")
    model.save(tmp_path / "m")


def test_a_batch_does_not_replace_its_init_model(frame, tmp_path):
    path = tmp_path / "m"
    ALS(rank=2, iters=1).fit(frame).save(path)
    model = ALS(init=path).fit(frame[:5])
    assert model.report["dropped"]["ratings"] == len(frame) - 5
    with pytest.raises(ValueError, match=r"update\(\).*allow_drop=True"):
        model.save(path)
    ALS(init=path, allow_drop=True).fit(frame[:5]).save(path)
    assert len(Model.load(path).item_ids) <= 5


def test_an_implicit_model_continues_as_an_explicit_one(frame):
    implicit = ALS(rank=2, iters=1, implicit=True, seed=7).fit(frame)
    settings = ALS(init=implicit, implicit=False, iters=1).fit(frame).settings
    assert (settings["implicit"], settings["alpha"], settings["seed"]) == (False, None, 7)


def test_an_update_is_the_commands(frame, command, tmp_path):
    tags = pd.DataFrame({"item": range(1, 204), "kind": [f"k{n % 5}" for n in range(203)]})
    model = ALS(rank=4, iters=3, quiet=True).fit(frame, item_features=tags)
    model.save(tmp_path / "m")
    batch = pd.DataFrame({"user": [900, 900], "item": [1, 203], "rating": [5, 1]})
    batch.to_csv(tmp_path / "batch.csv", index=False)
    (tmp_path / "gone").write_text("2\n")
    counts = command("update", tmp_path / "m", tmp_path / "batch.csv", "--forget-users", tmp_path / "gone")
    updated = model.update(batch, forget_users=[2], quiet=True)
    assert {**updated.report, "seconds": 0} == {**counts, "seconds": 0}
    assert 2 in model.user_ids and 2 not in updated.user_ids
    lines = command("recommend", tmp_path / "m", "--user", 900, "--by", "appeal")
    found = updated.recommend(900, by="appeal")
    assert [line.id for line in found] == [int(line["item"]) for line in lines]
    assert [line.rating for line in found] == pytest.approx([line["rating"] for line in lines], abs=1e-4)


def test_no_save_undoes_a_change_made_since_the_load(frame, tmp_path):
    path = tmp_path / "m"
    ALS(rank=2, iters=1).fit(frame).save(path)
    loaded = Model.load(path)
    made = [loaded, loaded.update(forget_users=[1]), ALS().fit(path), ALS(init=loaded).fit(frame)]
    update(path, forget_users=[2])
    for model in made:
        with pytest.raises(OSError, match="has changed since it was read"):
            model.save(path)
    model = Model.load(path)
    for user in (3, 4):
        model = ALS().fit(model.update(forget_users=[user]))
        model.save(path)
    assert {1, 2, 3, 4} & set(Model.load(path).user_ids) == {1}


def test_a_slip_is_a_bad_row(frame):
    model = ALS(rank=2, iters=1).fit(frame)
    slip = {"user": [7, 900], "item": [15, 1], "rating": [45, 4]}
    with pytest.raises(ValueError, match=r"45 .*allow_off_scale=True"):
        model.update(slip)
    assert model.update(slip, skip_bad_rows=True).report["skipped"] == 1
    with pytest.warns(UserWarning, match="off the model's scale"):
        model = model.update(slip, allow_off_scale=True, quiet=True)
    with pytest.warns(UserWarning, match="far off the scale.*45"):
        ALS(quiet=True).fit(model)


def test_an_empty_batch_is_nothing_to_do_and_items_are_renamed(frame, tmp_path):
    model = ALS(rank=2, iters=1).fit(frame, titles={1: "One", 2: "Two"})
    (tmp_path / "none.csv").write_text("user,item,rating\n")
    (tmp_path / "names.csv").write_text("item,title\n2,Second Thoughts\n")
    for batch in (frame[:0], tmp_path / "none.csv", {"user": [], "item": [], "rating": []}):
        assert model.update(batch).report["added"] == 0
    for titles in ({2: "Second Thoughts"}, tmp_path / "names.csv"):
        made = [model.update(titles=titles), model.update(frame[:1], titles=titles)]
        for renamed in [*made, ALS().fit(model, titles=titles)]:
            assert {line.title for line in renamed.popular(only=[1, 2])} == {"One", "Second Thoughts"}
