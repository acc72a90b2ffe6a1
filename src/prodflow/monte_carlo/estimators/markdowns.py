"""Is a known markdown recovered, and do the tests that both inputs give one markup hold their size?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from prodflow.analysis.batches import Fits
from prodflow.monte_carlo.fitting import fit_industries
from prodflow.monte_carlo.study import SIZE, Cell, Draw, Study
from prodflow.simulate.proxy import Economy
from prodflow.simulate.traits import Markets, simulate_traits

_ECONOMY = Economy("gross", materials_price_sd=0.3)
_AGREE = Markets(markdown=0.0, markdown_sd=0.0, cost_error_sd=0.15)
_ONE_MARKUP = replace(_AGREE, markup_sd=0.0, exporter_markup=0.0)
_NO_SHOCK = replace(_ECONOMY, shock_sd=0.0)
DESIGNS = {
    "errors only": (_NO_SHOCK, _ONE_MARKUP),
    "errors, shock and markups": (_ECONOMY, _AGREE),
    "errors in inputs too": (_NO_SHOCK, replace(_ONE_MARKUP, inputs_are_costs=True)),
    "markdowns": (_ECONOMY, Markets(cost_error_sd=0.15)),
    "labour-augmenting": (_ECONOMY, replace(_AGREE, labor_bias_sd=0.3)),
}


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    economy, markets = DESIGNS[cell["design"]]
    panel, spec = simulate_traits(rng, economy, markets, cell["firms"]).built()
    fits = Fits(panel, spec, fit_industries(panel, spec, "lp", first_stage_controls=["price"]))
    tables = fits.tables("markdowns", "markup_agreement")
    for row in tables["markdowns"].filter(pl.col("year").is_null()).to_dicts():
        yield Draw.of_row("lp", "mean log markdown", row, markets.markdown, "mean_log")
    for row in tables["markup_agreement"].drop_nulls("p_value").to_dicts():
        for name in ("correlation", "correlation_with_shock"):
            yield Draw("lp", name.replace("_", " "), row[name])
        for name, column in (("Raval's test", "p_value"), ("the test of persistence", "persistence_p_value")):
            yield Draw.of_test("lp", f"{name} rejects", row[column])


STUDY = Study(
    title="Markdowns and Raval's test",
    description="One industry over six years, whose costs are measured with error. In the first three designs labour "
    f"and materials give the same markup, so the tests should reject in at most {SIZE:.0%} of samples. The first is "
    "the hardest case, in which the two markups have nothing else in common. In the third the inputs share their "
    "costs' errors, which biases the elasticities and makes the correlation net of the shock negative. In the last "
    "two, firms have markdowns of their own, or technologies that favour labour to different degrees.",
    grid={"design": list(DESIGNS), "firms": [300]},
    replicate=replicate,
    replications=400,
    cost=0.15,
)
