"""`Fit` as the releases had it. tests/stored/ runs those releases' own methods against it."""

from copy import copy, deepcopy
from dataclasses import dataclass, fields, replace
from inspect import signature

import numpy as np
import pytest

from prodflow.estimation.base import Fit, FitErrors

REQUIRED = None, {"capital": np.ones(1), "labor": np.ones(1)}, np.zeros(1)
RELEASED = list(signature(Fit).parameters)[:31]
"""tests/stored/ holds this signature to the releases' own."""


def test_each_released_field_is_a_place_of_its_own_by_position_keyword_assignment_and_replace():
    values = {name: object() for name in RELEASED}
    assigned = Fit(*REQUIRED)
    for name, value in values.items():
        setattr(assigned, name, value)
    for fit in Fit(*values.values()), Fit(**values), assigned, replace(Fit(*REQUIRED), **values), replace(assigned):
        assert {name: getattr(fit, name) for name in RELEASED} == values
        assert (fit.errors.elasticities, fit.search.inputs) == (values["std_errors"], values["searched"])
    assert len(fields(Fit)) == 16


def test_changes_in_place_reach_the_fit_and_no_other():
    fit = Fit(*REQUIRED)
    fit.std_errors["labor"] = 0.1
    fit.warnings.append("Mind this.")
    fit.unidentified += ("labor",)
    assert (fit.errors.elasticities, fit.warnings, fit.open_inputs()) == ({"labor": 0.1}, ["Mind this."], ("labor",))
    other = Fit(*REQUIRED)
    assert (other.std_errors, other.warnings, other.open_inputs(), other.parameters.size) == ({}, [], (), 0)


@pytest.mark.parametrize("copied", [replace, copy, deepcopy, lambda fit: replace(fit, std_errors={})])
def test_assigning_to_a_copy_leaves_the_original(copied):
    fit = Fit(*REQUIRED, std_errors={"labor": 0.1}, warnings=["Mind this."])
    twin = copied(fit)
    assert twin.warnings == ["Mind this."]
    twin.std_errors, twin.warnings = {"labor": 0.2}, []
    assert (fit.std_errors, fit.warnings) == ({"labor": 0.1}, ["Mind this."])
    assert replace(fit, errors=FitErrors({"labor": 0.3})).std_errors == {"labor": 0.3}


def test_a_subclass_takes_the_released_fields_too():
    @dataclass
    class Own(Fit):
        steps: int = 0

    own = replace(Own(*REQUIRED, std_errors={"labor": 0.1}, steps=3), interval_kind="own")
    assert (own.errors.elasticities, own.errors.interval_kind, own.steps) == ({"labor": 0.1}, "own", 3)


@pytest.mark.parametrize("given", [{"std_error": {}}, {"productivity": None}])
def test_a_misspelt_or_repeated_argument_is_refused(given):
    with pytest.raises(TypeError):
        Fit(*REQUIRED, **given)
