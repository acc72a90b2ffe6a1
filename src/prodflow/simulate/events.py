"""Firms in regions of unequal size, some of which an event strikes."""

import numpy as np
import polars as pl

from prodflow.simulate.base import Simulated

FIRST_YEAR = 2001


def simulate_event(
    rng: np.random.Generator,
    firms: int = 600,
    years: int = 6,
    industries: int = 3,
    regions: int = 47,
    treated_regions: int = 3,
    effect: float = -0.1,
    regional_sd: float = 0.02,
) -> Simulated:
    """Productivity moves by `effect` in regions 1 to `treated_regions`, for the later half of the years.

    Inputs do not respond, so output moves by as much, and least squares is consistent. Each region's productivity also
    follows a random walk with steps of `regional_sd`, which is what makes clustering by region necessary.
    """
    sizes = np.exp(rng.normal(0, 0.7, regions))
    region = np.append(np.arange(regions), rng.choice(regions, firms - regions, p=sizes / sizes.sum()))
    industry = rng.integers(industries, size=firms)
    firm, year = np.divmod(np.arange(firms * years), years)
    region, industry, start = region[firm], industry[firm], years // 2

    def varying(sd: float) -> np.ndarray:
        return rng.normal(0, sd, firms)[firm] + rng.normal(0, sd / 2, len(firm))

    capital, labor, materials = varying(1.0), varying(0.5), varying(0.5)
    common = rng.normal(0, regional_sd, (regions, years)).cumsum(axis=1)[region, year]
    common += rng.normal(0, 0.1, (industries, years))[industry, year]
    productivity = varying(0.2) + common + effect * ((region < treated_regions) & (year >= start))
    output = 0.2 * capital + 0.3 * labor + 0.5 * materials + productivity
    logs = {"sales": output, "capital": capital, "workers": labor, "materials": materials}
    logs["materials_cost"] = output + np.log(0.4) + rng.normal(0, 0.1, len(firm))
    keys = {"firm": firm, "year": FIRST_YEAR + year, "industry": industry + 1, "region": region + 1}
    roles = {name: name for name in (*keys, "capital", "materials", "materials_cost")}
    return Simulated(
        pl.DataFrame(keys | {name: np.exp(values) for name, values in logs.items()} | {"omega": productivity}),
        roles | {"revenue": "sales", "labor": "workers"},
        {"capital": 0.2, "labor": 0.3, "materials": 0.5, "effect": effect, "start": FIRST_YEAR + start},
        scale="levels",
    )
