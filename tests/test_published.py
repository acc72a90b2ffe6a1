"""The tables of docs/published.md, from the config that the page names."""

import polars as pl
import pytest

from prodflow import estimate
from prodflow.bundle import project_folder
from prodflow.data.read import read_table
from prodflow.pipeline.config import read_config

DATASETS = read_config([project_folder() / "config/examples/published.yaml"])["datasets"]
BLUNDELL_BOND = ["labor", "labor_lag", "capital", "capital_lag", "output_lag"]


def fit(real_data, name, label, **where):
    dataset = DATASETS[name]
    frame = read_table(real_data / dataset["path"].removeprefix("resources/")).filter(pl.lit(True), **where)
    options = {"method": label, "bootstrap": 0} | dataset["estimators"][label]
    return estimate(
        frame, **{key: dataset[key] for key in ("columns", "scale", "output_type") if key in dataset}, **options
    )


@pytest.mark.parametrize("method", ["gnr", "ols"])
def test_gandhi_navarro_and_rivers_table_2_to_the_printed_digit(real_data, method):
    table = pl.read_csv(real_data / "gnr_2020_table2.csv", schema_overrides={"industry": pl.String})
    table = table.filter(pl.col("industry") != "all", country="Colombia", method=method)
    assert table.height == 25
    for (industry,), printed in table.group_by("industry"):
        capital, labor, materials = fit(real_data, "colombia", method, industry=int(industry)).elasticities["estimate"]
        ours = {"labor": labor, "capital": capital, "intermediates": materials}
        ours |= {"sum": capital + labor + materials, "capital_over_labor": capital / labor}
        assert {name: round(value, 2) for name, value in ours.items()} == dict(printed["quantity", "estimate"].rows())


@pytest.mark.parametrize(
    ("label", "values", "error", "hansen"),
    [
        ("difference", [0.512870, 0.072606, 0.131829, -0.206630, 0.326421], 0.052161, None),
        ("xtabond2", [0.470039, -0.283314, 0.399896, -0.214885, 0.611935], 0.099504, pytest.approx(75.80, abs=5e-3)),
        ("pgmm", [0.403823, -0.186743, 0.603347, -0.521326, 0.704308], 0.056891, pytest.approx(135.9655, abs=5e-5)),
    ],
)
def test_blundell_and_bonds_firms_as_in_stata_and_plm(real_data, label, values, error, hansen):
    result = fit(real_data, "blundell_bond", label)
    terms = {row["term"]: row for row in result.coefficients.to_dicts()}
    assert [terms[name]["estimate"] for name in BLUNDELL_BOND] == pytest.approx(values, abs=1e-6)
    assert terms["output_lag"]["std_error"] == pytest.approx(error, abs=1e-6)
    assert hansen is None or result.diagnostics.filter(name="hansen")["value"].item() == hansen


def test_callaway_and_santannas_effects_by_cohort_and_year(real_data, workflow):
    config = {"datasets": {"mpdta": DATASETS["mpdta"] | {"path": str(real_data / "mpdta.csv")}}}
    did = workflow(config, targets=["results/mpdta/tables/did.csv"]).table("mpdta", "did")
    printed = {
        2004: [-0.0105, -0.0704, -0.1373, -0.1008],
        2006: [0.0065, -0.0028, -0.0046, -0.0412],
        2007: [0.0305, -0.0027, -0.0311, -0.0261],
    }
    averages = {f"event_time:{t}": v for t, v in enumerate([0.0305, -0.0006, -0.0245, -0.0199, -0.0510], start=-3)}
    averages |= {"cohort:2004": -0.0797, "cohort:2006": -0.0229, "cohort:2007": -0.0261}
    together = dict(did.filter(event="all_cohorts")["term", "estimate"].rows())
    assert {term: together[term] for term in averages} == pytest.approx(averages, abs=5e-5)
    for cohort, effects in printed.items():
        ours = dict(did.filter(event=f"cohort_{cohort}")["term", "estimate"].rows()) | {str(cohort - 1): 0.0}
        # Until treatment, they compare each year with the one before it.
        found = [ours[str(year)] - ours[str(min(year, cohort) - 1)] for year in range(2004, 2008)]
        assert found == pytest.approx(effects, abs=5e-5)
