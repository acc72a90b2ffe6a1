"""Doty's (2022) nonseparable production function, estimated by stochastic EM over quantile regressions."""

from prodflow.data.panel import MATERIALS_SHARE, Panel, PanelSpec
from prodflow.estimation.base import Assumption, Context, Fit, Method
from prodflow.estimators.doty.options import DotyOptions


def fit(panel: Panel, options: DotyOptions, context: Context) -> Fit:
    from prodflow.estimators.doty.estimation import estimate  # loads numba, which a config check must not wait for

    result = estimate(panel, options, context)
    if options.tie_to_share:
        result.add_assumptions(Assumption("markup", 1.0))
    result.add_assumptions(Assumption("timing"))
    return result


def _needs(spec: PanelSpec, options: DotyOptions) -> list[str]:
    optional = {"rd": options.rd, MATERIALS_SHARE: options.tie_to_share and spec.output_type == "gross"}
    return ["investment", *(name for name, used in optional.items() if used), *filter(None, [options.industry_effects])]


def _refuses(spec: PanelSpec, options: DotyOptions) -> str | None:
    if options.tie_to_share and spec.output_type != "gross":
        return "`tie_to_share` needs gross output, since materials are no input to value added"
    return None


METHOD = Method(
    title="Doty's nonseparable quantile model",
    assumptions="One productivity, a first-order Markov process, may change the elasticities as well as the level of "
    "output. The shock to output is independent over time, and those to the demands for inputs and investment are "
    "independent or AR(1), whichever the data call for. Those demands rise with productivity. Permanent differences in "
    "productivity break this, as do errors in measuring capital and lasting errors in the other inputs. Innovations "
    "that are more volatile in small firms are mistaken for non-neutrality.",
    options=DotyOptions,
    fit=fit,
    needs=_needs,
    refuses=_refuses,
    needs_labor=False,
    plain_markov=True,
    own_bootstrap=True,
    threads=4,
    cost=35.0,
)
