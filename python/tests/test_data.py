"""Every way of handing ratings over."""

import pickle
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

from als_gpu import ALS

SMALL = ALS(rank=4, iters=2, backend="cpu", quiet=True)


def sparse(frame, kind, width):
    matrix = kind((frame.rating, (frame.userId, frame.movieId)))
    matrix.indices, matrix.indptr = matrix.indices.astype(width), matrix.indptr.astype(width)
    return matrix


FORMS = {
    "pandas": lambda frame: frame,
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0)[
        ["rating", "timestamp", "movieId", "userId"]
    ],
    "categorical": lambda frame: frame.astype(
        {"userId": "category", "movieId": "string", "rating": "Float32"}
    ),
    "user in the index": lambda frame: frame.set_index("userId"),
    "both in the index": lambda frame: frame.set_index(["userId", "movieId"]),
    "index beside its column": lambda frame: frame.set_index("userId", drop=False),
    "index of something else": lambda frame: frame.rename_axis("line").set_axis(list("abcd"), axis=1),
    "series": lambda frame: frame.set_index(["userId", "movieId"]).rating,
    "polars unused Int128": lambda frame: pl.from_pandas(frame).with_columns(
        trace=pl.lit(2**100, pl.Int128), spans=pl.concat_list(pl.col("userId").cast(pl.Int128))
    ),
    "polars Int128 ids": lambda frame: pl.from_pandas(frame).cast({"userId": pl.Int128}),
    "unnamed": lambda frame: pd.DataFrame(frame.to_numpy()),
    "polars": lambda frame: pl.from_pandas(frame),
    "polars text": lambda frame: pl.from_pandas(frame).with_columns(
        pl.col("userId").cast(pl.String), pl.col("movieId").cast(pl.String).cast(pl.Categorical)
    ),
    "arrow": lambda frame: pa.Table.from_batches(pa.table(frame).to_batches(1000)),
    "csr 32": lambda frame: sparse(frame, scipy.sparse.csr_matrix, np.int32),
    "csc 64": lambda frame: sparse(frame, scipy.sparse.csc_array, np.int64),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_model_that_the_file_gives(form, frame, sample):
    np.testing.assert_array_equal(SMALL.fit(FORMS[form](frame)).user_factors, SMALL.fit(sample).user_factors)


@pytest.mark.parametrize("ids", [[2**63 + 1, 2**63 + 2], [-5, 7], ["007", "7"], [1.5, 2.0]])
def test_ids_come_back_as_they_went_in(ids, tmp_path):
    model = SMALL.fit(pd.DataFrame({"user": ids, "item": ids, "rating": [1, 5]}))
    model.save(tmp_path / "m")
    for same in (model, model.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        found = [line.id for user in ids[::-1] for line in same.recommend(user)]
        assert found == ids
        assert {type(found) for found in found + same.user_ids} == {type(ids[0])}


@pytest.mark.parametrize(
    ("column", "value"), [("user", None), ("user", ""), ("rating", np.nan), ("rating", 1e39)]
)
def test_a_bad_row_is_an_error_or_is_skipped_aloud(column, value, capsys):
    table = pd.DataFrame({"user": ["a", "b", "c"], "item": [1, 2, 3], "rating": [1.0, 2.0, 3.0]})
    table.loc[1, column] = value
    with pytest.raises(ValueError, match=r"row 2.*1 bad row.*skip_bad_rows=True"):
        SMALL.fit(table)
    assert ALS(backend="cpu").fit(table, skip_bad_rows=True).item_ids == [1, 3]
    assert "skipped 1 bad row" in capsys.readouterr().err


@pytest.mark.parametrize(("kind", "first"), [("float64", 2**53), ("float32", 2**24)])
def test_float_ids_that_may_have_merged_are_refused(kind, first):
    table = pd.DataFrame({"user": [first, first + 1], "item": [1, 2], "rating": [1, 5]})
    with pytest.raises(ValueError, match=r'"user".*lost digits'):
        SMALL.fit(table.astype({"user": kind}))
    assert SMALL.fit(table.assign(user=table.user - 2).astype({"user": kind})).report["users"] == 2


def test_unusual_columns_are_never_guessed():
    table = pd.DataFrame({"user": [1, 2], "item": [3, 4], "oomph": [5, 1]})
    with pytest.raises(ValueError, match="columns="):
        ALS(implicit=True).fit(table)
    assert SMALL.fit(table, columns=["user", "item", "oomph"]).history(1)[0].score == 5


@pytest.mark.parametrize(
    "times", [[20, 10], pd.to_datetime(["2020-01-02", "2020-01-01"], utc=True), ["2020-01-02", "2020-01-01"]]
)
def test_the_latest_duplicate_wins(times):
    table = pd.DataFrame({"user": [1, 1], "item": [3, 3], "rating": [5, 1], "timestamp": times})
    assert SMALL.fit(table).history(1)[0].score == 5


def test_repeated_entries_of_a_matrix_are_summed(tmp_path):
    matrix = scipy.sparse.coo_matrix(([2.0, 3.0], ([0, 0], [0, 0])))
    scipy.sparse.save_npz(tmp_path / "m.npz", matrix)
    assert SMALL.fit(matrix).history(0)[0].score == SMALL.fit(tmp_path / "m.npz").history(0)[0].score == 5
    assert matrix.nnz == 2


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.csc_matrix, scipy.sparse.coo_array])
@pytest.mark.parametrize("dtype", [np.float32, np.int8, bool])
def test_saved_matrices(kind, dtype, tmp_path):
    matrix = kind(np.array([[0, 0, 0], [5, 0, 1], [0, 0, 2]], dtype))
    scipy.sparse.save_npz(tmp_path / "m.npz", matrix)
    saved, held = SMALL.fit(tmp_path / "m.npz"), SMALL.fit(matrix)
    assert (saved.user_ids, saved.item_ids) == (["1", "2"], ["0", "2"])
    np.testing.assert_array_equal(saved.user_factors, held.user_factors)


@pytest.mark.parametrize("compression", ["uncompressed", "lz4", "zstd"])
def test_arrow_files(compression, frame, sample, tmp_path):
    frame.astype({"userId": "category"}).to_feather(tmp_path / "a", compression=compression, chunksize=700)
    pl.from_pandas(frame).cast({"movieId": pl.String}).write_ipc(tmp_path / "b", compression=compression)
    for name in "ab":
        np.testing.assert_array_equal(SMALL.fit(tmp_path / name).user_factors, SMALL.fit(sample).user_factors)


def test_grids_and_lists(frame):
    grid = frame.pivot(index="userId", columns="movieId", values="rating")
    with pytest.raises(ValueError, match='layout="wide"'):
        SMALL.fit(grid.reset_index())
    model, rows = SMALL.fit(grid.fillna(0), layout="wide", missing=0), SMALL.fit(frame)
    assert (model.user_ids, model.item_ids) == (rows.user_ids, rows.item_ids)
    np.testing.assert_array_equal(model.user_factors, rows.user_factors)
    lists = frame.groupby("userId").movieId.agg(list).reset_index()
    model = ALS(rank=2, implicit=True, quiet=True).fit(lists, layout="lists")
    assert (model.report["ratings"], model.item_ids) == (len(frame), rows.item_ids)


def test_unnamed_columns_that_look_like_a_grid_are_warned_of():
    with pytest.warns(UserWarning, match='user = "0", item = "1".*grid'):
        SMALL.fit(pd.DataFrame([[5, 2, 0, 1], [4, 0, 3, 1], [1, 1, 0, 5]]))


def test_a_repeated_column_name_is_refused():
    table = pd.DataFrame([[1, 2, 3, 4]], columns=["user", "item", "rating", "rating"])
    with pytest.raises(ValueError, match="2 columns called 'rating'"):
        SMALL.fit(table, columns=["user", "item", "rating"])
    with pytest.raises(ValueError, match="could both be the rating"):
        SMALL.fit(table)


def test_an_index_of_any_name_can_be_asked_for():
    table = pd.DataFrame({"item": [3, 4], "rating": [5, 1]}, index=pd.Index([7, 8], name="who"))
    for columns in (["who", "item", "rating"], "user=who"):
        assert SMALL.fit(table, columns=columns).user_ids == [7, 8]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_uuids_are_ids_in_questions_too(make):
    ann, bob, tea, jam = (uuid.UUID(int=n) for n in (1, 2, 3, 4))
    model = SMALL.fit(make({"user": [ann, bob, bob], "item": [tea, tea, jam], "rating": [5, 4, 1]}))
    assert [line.id for line in model.recommend(ann)] == [str(jam)]
    assert [line.id for line in model.recommend(ratings={jam: 5})] == [str(tea)]
    assert model.recommend(ann, exclude=[jam]) == []
    assert model.predict(ann, jam) == model.predict(str(ann), str(jam))


@pytest.mark.parametrize(
    ("kind", "width"), [("csr_array", 3), ("coo_matrix", 3), ("csc_array", 3000), (None, 3)]
)
def test_a_matrix_of_features_describes_ids_by_row(kind, width):
    """Users like one of three groups of items. Items 30 to 32 have no ratings, and only a group."""
    likes = [(u, i, 5 if u % 3 == i % 3 else 1) for u in range(30) for i in range(30) if (u + i) % 7]
    groups = np.zeros((33, width))
    groups[range(33), np.arange(33) % 3] = 1
    features = getattr(scipy.sparse, kind)(groups) if kind else groups
    als = ALS(rank=4, backend="cpu", quiet=True)
    model = als.fit(pd.DataFrame(likes, columns=["user", "item", "rating"]), item_features=features)
    assert [model.recommend(user, 1, only=[30, 31, 32])[0].id for user in range(3)] == [30, 31, 32]


def test_features_are_found_beside_the_data_and_keyed_by_the_ratings_ids(tmp_path):
    (tmp_path / "log.csv").write_text("user,item,rating\n1,11,5\n1,12,3\n2,11,4\n")
    (tmp_path / "shop.csv").write_text("ID,SKU,Kind\n11,a,x\n12,b,y\n13,c,x\n14,d,y\n")
    assert SMALL.fit(tmp_path / "log.csv", item_features="shop.csv").item_ids == ["11", "12", "13", "14"]
    with pytest.raises(ValueError, match="no item that has a rating"):
        SMALL.fit(tmp_path / "log.csv", item_features="shop.csv", item_features_id="SKU")


def test_a_persons_export_is_matched_by_title_and_year(tmp_path):
    table = pd.DataFrame({"user": [1, 1, 2, 2], "item": [5, 7, 7, 8], "rating": [5, 1, 4, 2]})
    model = SMALL.fit(table, titles={5: "7 (2011)", 7: "Pale Orchard (2015)", 8: "Kite, The (1988)"})
    (tmp_path / "mine.csv").write_text("Your Rating,Title,Year\n4,7,2011\n2,The Kite,1988\n")
    assert model.recommend(ratings=tmp_path / "mine.csv") == model.recommend(ratings={5: 4, 8: 2})
