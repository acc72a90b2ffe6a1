"""Is productivity first-order Markov, with the assumed timing? Then its innovation is unrelated to all past inputs."""

from collections.abc import Callable, Sequence

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Fit, StatisticalTest
from prodflow.estimation.checks.spare import score_test, spare_instruments
from prodflow.estimation.moments.markov import Law, Markov
from prodflow.estimation.sample import Sample
from prodflow.estimation.verdicts.rejections import flag_rejection
from prodflow.numerics.inference import cluster_sum

NAME, CLAIM = "markov_timing", "the innovation to productivity is unrelated to the past inputs that are not instruments"


def past_inputs(sample: Sample, lags: Sequence[int], proxies: Sequence[str] = ()) -> list[Array]:
    """On the sample's rows, a block for each lag. The proxies' first lag is left out: it is in lagged productivity."""
    panel = sample.panel
    names = {lag: list(dict.fromkeys([*panel.spec.inputs, *(proxies if lag > 1 else ())])) for lag in lags}
    return [panel.lag(panel.matrix(names[lag]), lag)[sample.mask] for lag in lags]


def innovation_test(
    sample: Sample,
    markov: Markov,
    theta: Array,
    influence: Array,
    blocks: Sequence[Array],
    earlier_stages: Callable[[Law], Array] | None = None,
    used: Array | None = None,
    name: str = NAME,
    claim: str = CLAIM,
) -> StatisticalTest:
    """Of the `blocks` as further instruments, beside the `used` ones, which are by default the model's."""
    base = np.hstack([markov.controls * np.sqrt(markov.n), markov.instruments if used is None else used])
    spare = spare_instruments(blocks, base, sample.firm)
    law = markov.law(theta, spare)
    corrections = influence @ (markov.derivative(theta) @ spare) / markov.n
    if earlier_stages is not None:
        corrections = corrections + earlier_stages(law)
    return score_test(name, claim, law.scores(sample.firm, sample.panel.n_firms), corrections)


def residual_test(sample: Sample, spare: Array, residual: Array, corrections: Array) -> StatisticalTest:
    """The same for any residual on the sample's rows. `corrections` are those of `score_test`."""
    scores = cluster_sum(spare * residual[:, None], sample.firm, sample.panel.n_firms)
    return score_test(NAME, CLAIM, scores, corrections)


def check_markov(fit: Fit, test: StatisticalTest, cure: str = "") -> None:
    fit.diagnostics.append(test)
    evidence = (
        "Past inputs predict the innovation to productivity, which is the part that last year's productivity does "
        "not explain. Either its law of motion or the inputs' timing is therefore wrong"
    )
    flag_rejection(fit, test, "not_markov", evidence, cure)
