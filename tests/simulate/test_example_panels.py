import polars as pl
import pytest

from prodflow import estimate
from prodflow.errors import ConfigError
from prodflow.simulate.examples import EXAMPLES, example

VALUE_ADDED = {"output_type": "value_added"}
CASES = {
    "firms": ("dlw", {}, [0.15, 0.25, 0.55]),
    "industries": ("op", {"year_effects": True}, [0.15, 0.25, 0.55]),
    "value_added": ("acf", VALUE_ADDED, [0.3, 0.6]),
    "firm_effects": ("blundell_bond", VALUE_ADDED | {"min_lag": 2}, [0.35, 0.6]),
    "price_takers": ("gnr", {}, [0.15, 0.3, 0.5]),
    "rented_inputs": ("cost_share", {"user_cost": "user_cost"}, [0.2, 0.3, 0.5]),
    "intermediates": ("conditional_independence", {}, [0.2, 0.3, 0.3, 0.1, 0.05]),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_valid_method_recovers_the_elasticities_that_the_docstring_gives(name):
    method, options, truth = CASES[name]
    frame, columns = example(name)
    assert frame["firm"].dtype == pl.Int64
    assert not frame.select("firm", "year").is_duplicated().any()
    for part in frame.partition_by("industry") if "industry" in columns else [frame]:
        found = estimate(part, method, columns=columns, **options).elasticities
        assert found["estimate"].to_list() == pytest.approx(truth, abs=0.05)


def test_the_default_has_the_stated_markup_and_rejects_materials_as_a_proxy():
    frame, columns = example()
    assert estimate(frame, "dlw", columns=columns).markups["mean_log"].to_list() == pytest.approx([0.2] * 3, abs=0.05)
    assert "invalid_proxy" in estimate(frame, "acf", columns=columns, bootstrap=0).findings["code"]


def test_the_seed_alone_decides_the_data():
    assert example()[0].equals(example()[0])
    assert not example()[0].equals(example(seed=2)[0])


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(ConfigError, match="Did you mean `industries`"):
        example("industry")
