import polars as pl
import pytest

import prodflow
from prodflow.data.clean import clean_frame

COLUMNS = {"firm": "id", "year": "t", "output": "y", "enterprise": "owner", "sampling_weight": "w"}
FRAME = pl.DataFrame(
    {
        "id": [1, 1, 1, 2, 2, 3],
        "t": [2003, 2002, 2001, 2001, 2002, 2001],
        "y": [1.0, 2, 3, 4, 5, 6],
        "owner": ["B", " ", "A", None, "B", None],
        "w": [1, 2, 3, 4, 5, 6],
    }
)


@pytest.mark.parametrize("scale", ["levels", "logs"])
def test_weights_stay_in_levels_and_every_plant_has_an_owner(scale):
    panel = clean_frame(FRAME, COLUMNS, scale).frame
    assert panel["sampling_weight"].to_list() == [3, 2, 1, 4, 5, 6]
    assert panel["enterprise"].to_list() == ["A", "A", "B", "B", "B", "3"]


@pytest.mark.parametrize("weight", [None, 0.0, -1.0, float("inf"), float("nan")])
def test_a_weight_that_is_not_positive_is_refused(weight):
    with pytest.raises(prodflow.DataError, match=r"(?s)`w`.*not a positive number.*`keep`"):
        clean_frame(FRAME.with_columns(w=pl.Series([1.0, 1, 1, 1, 1, weight])), COLUMNS)
