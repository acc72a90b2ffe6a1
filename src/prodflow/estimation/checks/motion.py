"""Can the effects of `markov_controls` be told from these data?"""

from itertools import compress

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import RAW
from prodflow.estimation.base import Diagnostic, Fit
from prodflow.estimation.findings import LONG_RUN, MOTION
from prodflow.estimation.moments.motion_design import CLUSTER, EVENT, GROUP, OUTSIDE, UNSURE, MotionDesign
from prodflow.estimation.thresholds import FEW_ON_ONE_SIDE, LEVEL, MISSING_OUTCOMES, PRE_TREND_LEVEL
from prodflow.numerics.inference import chi2_p_value, cluster_sum, normal_p_value, std_errors, wald
from prodflow.numerics.linear import REDUNDANT

FIRMS_BEHIND = "firms_behind_effect"
"""A diagnostic where they are few, with the coefficient's term as its message. Archives go by it."""
_NOTICEABLE = 0.5
"""A bias of this many standard errors takes an interval's coverage from 95% to 92%."""


def check_motion(fit: Fit, design: MotionDesign) -> None:
    kept = {shifter.term for shifter in design.kept}
    if lost := [f"`{shifter.term}`" for shifter in design.shifters if shifter.term not in kept]:
        message = f"No effect of {', '.join(lost[:5])} is estimated: it is constant here, or repeats other controls."
        fit.flag("specification", "note", message)
    term = max(design.lacking, key=design.lacking.__getitem__, default=None)
    if term and design.lacking[term] > MISSING_OUTCOMES * design.offered:
        fit.flag(
            "missing_controls",
            "doubtful",
            f"`{term}` is missing in {design.lacking[term]:,} of the {design.offered:,} rows that could be used, "
            "so the law of motion rests on a selected sample.",
            "If a missing value means zero, fill it in with `derive`. Under the role `rd`, zeros stay in.",
        )
    if design.count:
        _check_stand_ins(fit, design)
        _check_firms(fit, design)
        _check_output_shock(fit, design)
        for event in design.events:
            if EVENT + event in design.sums():
                _check_selection(fit, design, event)
    if design.count and not design.year_effects:
        _check_common_shocks(fit, design)


def _check_stand_ins(fit: Fit, design: MotionDesign) -> None:
    """Leaving a variable out sets its effect to zero, which is not harmless if other effects depend on that."""
    for lost, slopes in design.stands_for:
        tolerance = REDUNDANT * np.nanmax(np.abs(lost.values)) / np.ptp(design.values, axis=0)
        mixed = [term for own in compress(design.kept, np.abs(slopes) > tolerance) for term in design.terms_of(own)]
        for name, weights in design.sums().items():
            if abs(weights @ slopes - (name == lost.name)) > weights @ tolerance:
                mixed.append(LONG_RUN + name)
        if mixed:
            message = f"`{mixed[0]}` depends on the effect of `{lost.term}`, which these data cannot tell."
            cure = "An event needs years before its start, and two from its start on."
            fit.flag("specification", "unusable", message, cure * lost.name.startswith(EVENT), mixed)


def _check_firms(fit: Fit, design: MotionDesign) -> None:
    def n_firms(rows: Mask) -> int:
        return len(np.unique(design.sample.firm[rows]))

    for shifter, values in zip(design.kept, design.values.T, strict=True):
        # An effect is learnt from the firms on either side of the most common value, and told apart from that of
        # another lag by the firms in which the variable changes.
        levels, counts = np.unique(values, return_counts=True)
        unusual = values != levels[counts.argmax()]
        level = min(n_firms(unusual), n_firms(~unusual)) if len(levels) == 2 else n_firms(unusual)
        pairs = zip(design.kept, design.values.T, strict=True)
        changing = [n_firms(own != values) for s, own in pairs if s.name == shifter.name and s is not shifter]
        firms = dict.fromkeys(design.terms_of(shifter), min([level, *changing])) | {LONG_RUN + shifter.name: level}
        if few := {term: count for term, count in firms.items() if count < FEW_ON_ONE_SIDE}:
            fit.diagnostics += [Diagnostic(FIRMS_BEHIND, count, message=term) for term, count in few.items()]
            message = (
                f"The effect of `{shifter.term}` rests on fewer than {FEW_ON_ONE_SIDE} firms, so its standard "
                "error is too small."
            )
            fit.flag("few_clusters", "doubtful", message, "Pool this industry with a similar one.", few)


def _check_output_shock(fit: Fit, design: MotionDesign) -> None:
    """A variable that moves markups or the proxy, unseen by the first stage, moves the estimated shock.

    With the shock left in productivity, the effects would be larger by the slopes of the shock, less the persistence
    times its lag, on the variables.
    """
    if fit.shock is None:
        return
    panel, rows = design.sample.panel, design.sample.mask
    persistence = fit.coefficients.get("persistence", 0.0)
    shock, x = np.nan_to_num((fit.shock - persistence * panel.lag(fit.shock))[rows]), design.net(design.values)
    loadings = np.linalg.pinv(x).T
    slopes = shock @ loadings
    residuals = design.net(shock) - x @ slopes
    influence = cluster_sum(loadings * residuals[:, None], design.sample.firm, panel.n_firms)
    for name, total in design.sums().items():
        own, terms = total > 0, design.all_terms_of(name)
        errors = np.array([fit.errors.coefficients.get(MOTION + s.term, np.nan) for s in compress(design.kept, own)])
        noticeable = (np.abs(slopes[own]) > _NOTICEABLE * errors).any()
        if noticeable and wald(slopes[own], influence[:, own].T @ influence[:, own])[1] < LEVEL:
            message = (
                "The output shock is the part of output that firms cannot foresee. The estimated output shock "
                f"moves with `{name}` all the same. That happens when `{name}` changes markups or the proxy, and "
                "part of its effect then hides in the shock."
            )
            cure = f"Use a method that takes `first_stage_controls`, such as `acf` or `dlw`, and list `{name}` there."
            fit.flag("shock_moves", "doubtful", message, cure, terms)


def drift_before_start(growth: Array, later: Mask, cells: Index, clusters: Index) -> tuple[float, float]:
    """On untreated rows: how much faster those treated `later` grow than others in their cell, and its p-value."""
    _, cell, counts = np.unique(cells, return_inverse=True, return_counts=True)
    group, growth = (own - (np.bincount(cell, own) / counts)[cell] for own in (later * 1.0, growth))
    if not group.any():
        return 0.0, 1.0
    drift = float(group @ growth / (group @ group))
    error = float(std_errors(cluster_sum(group * (growth - drift * group), clusters, 0)) / (group @ group))
    return drift, normal_p_value(drift / error) if error > 0 else 1.0


def _check_selection(fit: Fit, design: MotionDesign, event: str) -> None:
    """A term for each cohort stands for a lasting gap, so productivity should not drift apart before the start."""
    panel, terms = design.sample.panel, design.all_terms_of(EVENT + event)
    group = panel.frame[RAW + GROUP + event].gather(panel.rows)
    if (group == UNSURE).any():
        message = (
            f"Firms were growing apart from the others before the event `{event}` reached them. Its terms therefore "
            "assume that they were chosen for their past productivity, and that no lasting gap sets them apart."
        )
        cure = "Set the event's `selection` to `past_productivity` to confirm that, or else to `group`."
        fit.flag("pre_trend", "doubtful", message, cure, terms)
        return
    growth = fit.productivity - panel.lag(fit.productivity)
    rows = np.isfinite(growth) & (panel[EVENT + event] == 0) & ~group.str.starts_with(OUTSIDE).to_numpy()
    clusters = panel.codes(CLUSTER + event).astype(np.intp)
    drift, p_value = drift_before_start(growth[rows], (group != "").to_numpy()[rows], panel.time[rows], clusters[rows])
    if p_value < PRE_TREND_LEVEL:
        message = (
            f"Before the event `{event}`, the productivity of the firms that it later reached grew by {drift:+.3f} a "
            "period relative to the others'. Its terms allow only for a lasting gap between them."
        )
        cure = "If firms start because they have lately done well or badly, set `selection: past_productivity`."
        fit.flag("pre_trend", "doubtful", message, cure, terms)


def _check_common_shocks(fit: Fit, design: MotionDesign) -> None:
    """Without year effects, a variable that spreads over time takes the credit for growth that all firms share."""
    panel, rows = design.sample.panel, design.sample.mask
    now, before = fit.productivity[rows], panel.lag(fit.productivity)[rows]
    if (known := np.isfinite(now + before)).sum() <= (size := design.count + 1) + np.ptp(panel.time):
        return
    columns = np.column_stack([design.values, before, now])[known]
    year = np.unique(panel.time[rows][known], return_inverse=True)[1]
    counts, columns = np.bincount(year), columns - columns.mean(axis=0)
    within = columns - (cluster_sum(columns, year, len(counts)) / counts[:, None])[year]
    scale = np.maximum(np.linalg.norm(columns, axis=0), REDUNDANT)
    fits = []
    for own in (columns / scale, within / scale):
        inverse = np.linalg.pinv(own[:, :-1].T @ own[:, :-1], hermitian=True, rcond=REDUNDANT**2)
        slopes = inverse @ (own[:, -1] @ own[:, :-1])
        fits.append((slopes / scale[:-1], np.sum((own[:, -1] - own[:, :-1] @ slopes) ** 2), inverse))
    (plain, squares, inverse), (by_year, fewer_squares, _) = fits
    variance = max(fewer_squares / max(len(year) - size - len(counts), 1), REDUNDANT**2)
    common_shocks = chi2_p_value((squares - fewer_squares) / variance, len(counts) - 1) < LEVEL
    covariance, terms = (variance * inverse / np.outer(scale[:-1], scale[:-1]))[:-1, :-1], []
    only_time = np.linalg.norm(within / scale, axis=0)[: design.count] < REDUNDANT
    for name, total in design.sums().items():
        weights = np.vstack([np.diag(total), total])
        errors = np.sqrt(np.einsum("ij,jk,ik->i", weights, covariance, weights))
        moves = common_shocks and (np.abs(weights @ (by_year - plain)[:-1]) > _NOTICEABLE * errors).any()
        if (moves or total @ only_time) and name.partition("=")[0] != "year":
            terms += design.all_terms_of(name)
    if terms:
        message = f"`{terms[0]}` includes changes in productivity that all firms had in the same years."
        fit.flag("specification", "doubtful", message, "Set `year_effects: true`.", terms)
