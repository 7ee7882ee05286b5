"""Tables go through pandas, and the user's labels come out as they went in."""

import datetime
import json
import pickle
import sqlite3
from contextlib import closing
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mne_smc import SMCResults, read_smc


def test_the_column_of_mappings_goes_through_pandas(fitted):
    table = fitted[1].to_data_frame()
    twice = pd.concat([table, fitted[1].to_data_frame()], ignore_index=True)
    pd.testing.assert_frame_equal(twice.drop_duplicates(), table)
    for how in ("inner", "outer"):
        assert len(table.merge(twice, how=how)) == 4
    assert list(twice.groupby("label_probabilities").size()) == [2, 2]
    with closing(sqlite3.connect(":memory:")) as database:
        table.to_sql("dipoles", database)
        stored = pd.read_sql("select * from dipoles", database)["label_probabilities"]
    chances = table["label_probabilities"][0]
    assert isinstance(chances, dict)
    assert json.loads(stored[0]) == chances == pickle.loads(pickle.dumps(chances))
    assert repr(chances) == repr(dict(chances))


def test_labels_named_like_columns_are_kept(fitted):
    names = ["label", "hemi", "fit", "n_dipoles", "cluster", "left_out", "user_hemi"]
    results = SMCResults([fitted[1], None], {1: "broken"}, [{name: name for name in names}] * 2)
    table, members = results.to_data_frame(), results.get_clusters(return_members=True)[1]
    renamed = ["user_label", "user_user_hemi", *(f"user_{name}" for name in names[2:6]), names[6]]
    assert table[renamed].to_numpy().tolist() == [names] * 2
    assert members[renamed].to_numpy().tolist() == [names] * 3
    assert list(table["label"]) == list(fitted[1].to_data_frame()["label"])


def test_labels_of_any_type_are_saved(fitted, tmp_path):
    values = [
        datetime.date(2020, 2, 29),
        datetime.datetime(2020, 2, 29, 12, 30, tzinfo=datetime.UTC),
        datetime.time(12, 30),
        datetime.timedelta(days=2, microseconds=1),
        pd.Timestamp("2020-02-29 12:00:00.000000001"),
        pd.Timedelta("3h"),
        np.datetime64("2020-02-29T12:00:00.000000001"),
        np.timedelta64(3, "D"),
        Decimal("1.10"),
        Path("sub-01/a.edf"),
        [datetime.date(2020, 1, 1), None, "2020-01-01"],
        pd.NA,
        pd.NaT,
    ]
    label = {f"column {k}": value for k, value in enumerate(values)}
    with pytest.warns(RuntimeWarning, match="Fraction is saved as its text"):
        SMCResults(fitted[1], labels=[label | {"odd": Fraction(1, 3)}]).save(tmp_path / "a-smc.h5")
    (found,) = read_smc(tmp_path / "a-smc.h5")._labels
    assert found == label | {"odd": "1/3"}
    assert [type(found[name]) for name in label] == [type(value) for value in values]
