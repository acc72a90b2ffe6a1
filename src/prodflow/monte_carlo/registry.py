"""Every study, by name. A new line here gives a study its workflow target and its config check."""

from importlib import import_module
from typing import TYPE_CHECKING

from prodflow.errors import ConfigError

if TYPE_CHECKING:
    from prodflow.monte_carlo.study import Study

STUDIES = {
    "conditional_independence": "prodflow.monte_carlo.conditional_independence",
    "correlated_shocks": "prodflow.monte_carlo.correlated_shocks",
    "coverage": "prodflow.monte_carlo.coverage",
    "brand": "prodflow.monte_carlo.brand",
    "brand_bands": "prodflow.monte_carlo.brand_bands",
    "merger": "prodflow.monte_carlo.merger",
    "elasticity_bias": "prodflow.monte_carlo.elasticity_bias",
    "dynamic_panels": "prodflow.monte_carlo.dynamic_panels",
    "share_equations": "prodflow.monte_carlo.share_equations",
    "assumptions": "prodflow.monte_carlo.assumptions",
    "realistic": "prodflow.monte_carlo.realistic",
    "doty": "prodflow.monte_carlo.doty",
    "aggregate_intervals": "prodflow.monte_carlo.aggregate_intervals",
    "effect_differences": "prodflow.monte_carlo.effect_differences",
    "few_clusters": "prodflow.monte_carlo.few_clusters",
    "firm_comparisons": "prodflow.monte_carlo.firm_comparisons",
    "markdowns": "prodflow.monte_carlo.markdowns",
    "learning": "prodflow.monte_carlo.learning",
    "motion_effects": "prodflow.monte_carlo.motion_effects",
    "treatment_effects": "prodflow.monte_carlo.treatment_effects",
    "conclusion_ranges": "prodflow.monte_carlo.conclusion_ranges",
    "staggered": "prodflow.monte_carlo.staggered",
}


def get_study(name: str) -> "Study":
    if name not in STUDIES:
        raise ConfigError(f"there is no Monte Carlo study `{name}`: choose from {', '.join(STUDIES)}")
    study: Study = import_module(STUDIES[name]).STUDY
    return study
