"""Every study, by name. A new line here gives a study its workflow target and its config check."""

from importlib import import_module
from typing import TYPE_CHECKING

from prodflow.errors import ConfigError

if TYPE_CHECKING:
    from prodflow.monte_carlo.study import Study

STUDIES = {
    "conditional_independence": "prodflow.monte_carlo.estimators.conditional_independence",
    "correlated_shocks": "prodflow.monte_carlo.estimators.correlated_shocks",
    "coverage": "prodflow.monte_carlo.estimators.coverage",
    "brand": "prodflow.monte_carlo.estimators.brand",
    "brand_bands": "prodflow.monte_carlo.estimators.brand_bands",
    "merger": "prodflow.monte_carlo.analyses.merger",
    "elasticity_bias": "prodflow.monte_carlo.estimators.elasticity_bias",
    "dynamic_panels": "prodflow.monte_carlo.estimators.dynamic_panels",
    "share_equations": "prodflow.monte_carlo.estimators.share_equations",
    "assumptions": "prodflow.monte_carlo.estimators.assumptions",
    "realistic": "prodflow.monte_carlo.estimators.realistic",
    "doty": "prodflow.monte_carlo.estimators.doty",
    "aggregate_intervals": "prodflow.monte_carlo.analyses.aggregate_intervals",
    "effect_differences": "prodflow.monte_carlo.analyses.effect_differences",
    "few_clusters": "prodflow.monte_carlo.analyses.few_clusters",
    "firm_comparisons": "prodflow.monte_carlo.analyses.firm_comparisons",
    "markdowns": "prodflow.monte_carlo.estimators.markdowns",
    "learning": "prodflow.monte_carlo.estimators.learning",
    "motion_effects": "prodflow.monte_carlo.analyses.motion_effects",
    "treatment_effects": "prodflow.monte_carlo.analyses.treatment_effects",
    "conclusion_ranges": "prodflow.monte_carlo.analyses.conclusion_ranges",
    "staggered": "prodflow.monte_carlo.analyses.staggered",
}


def get_study(name: str) -> "Study":
    if name not in STUDIES:
        raise ConfigError(f"there is no Monte Carlo study `{name}`: choose from {', '.join(STUDIES)}")
    study: Study = import_module(STUDIES[name]).STUDY
    return study
