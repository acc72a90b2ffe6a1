"""The words beside each file in Snakemake's own report, `prodflow run --report`."""

from prodflow.pipeline.plan import Plan


def category(plan: Plan) -> str:
    return _literal(plan.name + (" (simulated data)" if plan.dataset.simulated else ""))


def simulated(plan: Plan) -> bool:
    return plan.dataset.simulated


def figure_labels(plan: Plan, figure: str) -> dict[str, str]:
    """Which figures exist depends on the results, so their words come from the list that was saved with them."""
    from prodflow.report.figures.captions import read_captions

    caption = next(own for own in read_captions(plan.root / "figures") if own.file == figure)
    return {"figure": _literal(caption.title), "caption": _literal(caption.text)}


def _literal(text: str) -> str:
    """Snakemake takes `{y}` for a wildcard and has no escape for it, so an invisible character follows the brace."""
    return text.replace("{", "{\N{WORD JOINER}")
