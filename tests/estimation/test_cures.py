import pytest

import prodflow
from prodflow.data.clean import clean_frame
from prodflow.data.panel import Panel
from prodflow.estimation.cures import compare_with
from prodflow.estimators.registry import get_method, parse_options


@pytest.mark.parametrize("name", ["gnr", "inverse_share", "conditional_independence"])
def test_advice_names_a_method_just_where_the_method_accepts_the_columns(name):
    seen = set()
    for example, output_type in [("firms", "gross"), ("firms", "value_added"), ("intermediates", "gross")]:
        frame, columns = prodflow.example(example)
        for roles in (columns, {role: own for role, own in columns.items() if role != "materials_cost"}):
            cleaned = clean_frame(frame.head(200), roles, output_type=output_type)
            accepted = get_method(name).unmet(cleaned.spec, parse_options(name, {})) is None
            assert bool(compare_with(Panel.from_frame(cleaned.frame, cleaned.spec), "is better", name)) == accepted
            seen.add(accepted)
    assert seen == {True, False}
