"""Firms in regions of unequal size, some of which an event strikes, at once or one after another."""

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


def simulate_rollout(
    rng: np.random.Generator,
    firms: int = 600,
    years: int = 8,
    industries: int = 3,
    regions: int | None = None,
    never_treated: float = 0.4,
    turnover: float = 0.08,
    pre_trend: float = 0.0,
) -> Simulated:
    """Treatment from the year in `first_treated`, which raises productivity by the column `effect`.

    The effect grows with time, and is larger for early cohorts and for some firms. Productive firms are treated more
    often and exit less, and the first industry is treated more often, so only changes within firms and industries
    show the effect. With `regions`, whole regions start together and have shocks of their own. `turnover` is roughly
    the yearly rate of exit, and of gaps. With `pre_trend`, treated firms grow faster by that much in every year.
    """
    base = simulate_event(rng, firms, years, industries, regions or 1, 0, regional_sd=0.02 * bool(regions))
    firm, year = np.divmod(np.arange(firms * years), years)
    level = rng.normal(0, 0.3, firms)
    if regions:
        group, ranks = base.frame["region"].to_numpy() - 1, rng.permutation(regions) / regions
    else:
        propensity = level + 0.3 * (base.frame["industry"].to_numpy()[::years] == 1) + rng.normal(0, 0.5, firms)
        group, ranks = firm, propensity.argsort().argsort() / firms
    start = np.where(ranks >= never_treated, rng.integers(2, years, len(ranks)), 0)[group]
    since = np.where(start > 0, year - start, -1)
    effect = (since >= 0) * (0.05 + 0.02 * since + 0.01 * (years / 2 - start) + rng.normal(0, 0.05, firms)[firm])
    shift = level[firm] + rng.normal(0, 0.04, (firms, years)).cumsum(axis=1).ravel()
    shift += effect + pre_trend * year * (start > 0)

    entry = rng.integers(years, size=firms) * (rng.random(firms) < 3 * turnover)
    exited = (rng.random((firms, years)) < turnover * np.exp(-2 * level)[:, None]).cumsum(axis=1).ravel() > 0
    seen = (year >= entry[firm]) & ~exited & (rng.random(len(firm)) >= turnover)
    frame = base.frame.with_columns(
        pl.col("sales", "materials_cost") * np.exp(shift),
        pl.col("omega") + shift,
        first_treated=np.where(start > 0, FIRST_YEAR + start, 0),
        effect=effect,
    )
    elasticities = {name: base.truth[name] for name in ("capital", "labor", "materials")}
    return Simulated(frame.filter(seen), base.columns, elasticities, scale="levels")
