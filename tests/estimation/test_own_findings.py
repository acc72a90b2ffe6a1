import pytest

import prodflow
from prodflow.report.schemas import check


@pytest.mark.parametrize(("severity", "verdict"), [("note", "passed"), ("doubtful", "doubtful")])
def test_a_methods_own_code_is_judged_shown_and_written(severity, verdict, plants, plant_columns, monkeypatch):
    def flag(fit, *_):
        fit.flag("odd_weather", severity, "It rained all year.")

    monkeypatch.setattr("prodflow.estimators.ols.check_exogeneity", flag)
    assume = {"holds": ["exogenous_inputs"]}
    result = prodflow.compare(plants(["1"]), ["ols"], columns=plant_columns, assume=assume)
    assert result.findings.filter(code="odd_weather")["severity"].to_list() == [severity]
    assert set(result.elasticities["verdict"]) == {verdict}
    assert "It rained all year." in repr(result)
    check("findings", result.findings)
