"""The technologies that basic economics leaves open, whatever the method."""

from prodflow.estimation.bounds.technologies import NAMED_SETS, TechnologySet, technology_set

__all__ = ["NAMED_SETS", "TechnologySet", "technology_set"]
