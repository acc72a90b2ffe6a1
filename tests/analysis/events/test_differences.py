import numpy as np
import polars as pl
import pytest

from prodflow.errors import ConfigError
from prodflow.simulate.events import simulate_event

PAIR = {"ols": ("ols", {}), "other": ("ols", {"controls": ["noisy_capital"]})}
BY_FIRM = {"treated": "region <= 20", "cluster": "firm", "outcomes": ["productivity"], "wild_bootstrap": 0}


def destroyed_capital(seed, regional_sd=0.0):
    """The event cuts capital, so its effect on productivity hangs on that elasticity, which `other` pins down badly."""
    rng = np.random.default_rng(seed)
    frame = simulate_event(rng, firms=300, years=2, industries=1, treated_regions=20).frame
    after = (frame["year"] == 2002).to_numpy()
    change = after * (rng.normal(0, regional_sd, 48)[frame["region"]] - (frame["region"] <= 20).to_numpy())
    frame = frame.with_columns(pl.col("capital") * np.exp(change), pl.col("sales") * np.exp(0.2 * change))
    return frame.with_columns(noisy_capital=pl.col("capital").log() + rng.normal(0, 0.1, frame.height))


def test_the_difference_is_that_of_the_two_effects(measure):
    tables = measure(destroyed_capital(0), PAIR, start=2002, **BY_FIRM)
    ols, other = tables["did"].filter(term="post")["estimate"]
    row = tables["did_differences"].row(0, named=True)
    assert (row["estimator"], row["baseline"], row["draws"]) == ("other", "ols", 0)
    assert row["estimate"] == pytest.approx(other - ols) and "known_elasticities" not in tables["did_findings"]["code"]
    with pytest.raises(ConfigError, match="`acf`"):
        measure(destroyed_capital(0), PAIR, start=2002, compare=["ols", "acf"])


def test_the_elasticities_error_is_most_of_the_spread(measure):
    """Of the difference, and of the effect by `other`. Taking them as known would miss it."""
    samples = [measure(destroyed_capital(seed), PAIR, start=2002, **BY_FIRM) for seed in range(30)]
    differences = pl.concat(tables["did_differences"] for tables in samples)
    effects = pl.concat(tables["did"].filter(term="post", estimator="other") for tables in samples)
    for found in (differences, effects):
        assert found["std_error"].mean() == pytest.approx(found["estimate"].std(), rel=0.3)
    known, redrawn = (
        measure(destroyed_capital(0), PAIR, bare=True, start=2002, **BY_FIRM | {"difference_bootstrap": draws})
        for draws in (0, 60)
    )
    assert known["did_differences"]["std_error"].item() < 0.2 * differences["estimate"].std()
    assert known["did_findings"].filter(baseline="ols", code="known_elasticities").height == 1
    assert redrawn["did_differences"]["std_error"].item() == pytest.approx(differences["std_error"][0], rel=0.3)
    assert redrawn["did_differences"]["draws"].item() == 60


def test_the_bootstrap_keeps_what_clustering_adds(measure):
    frame, settings = destroyed_capital(1, regional_sd=2.0), BY_FIRM | {"start": 2002, "difference_bootstrap": 30}
    by_firm, by_region = (
        measure(frame, PAIR, **settings | {"cluster": cluster})["did_differences"]["std_error"].item()
        for cluster in ("firm", "region")
    )
    clustered = measure(frame, PAIR, bare=True, **settings | {"cluster": "region", "difference_bootstrap": 0})[
        "did_differences"
    ]
    assert by_region > max(by_firm, clustered["std_error"].item())


def test_markups_from_two_cobb_douglas_elasticities_agree(measure):
    tables = measure(destroyed_capital(0), PAIR, start=2002, **BY_FIRM | {"outcomes": ["markup"]})
    assert tables["did_differences"]["estimate", "ci_high", "interval"].row(0) == (0, 0, "wald")
