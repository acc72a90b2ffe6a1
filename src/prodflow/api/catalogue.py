"""The methods, what each needs, and their options."""

from functools import cache
from typing import Any

import polars as pl

from prodflow.api.pages import Block, Page, Remark
from prodflow.api.settings import default_of
from prodflow.data.cleaning.roles import OutputType, build_panel
from prodflow.data.panel import PanelSpec
from prodflow.estimators.registry import METHODS, get_method, parse_options
from prodflow.report.tables import Table

_ROLES = ("labor", "wage_bill", "materials", "materials_cost", "investment")
_MOST_MATERIALS = 4


class Listing(pl.DataFrame):
    """A polars frame that shows its text in full."""

    page: Page | None = None
    """None in a frame that is derived from it, which is shown as any other."""

    def __str__(self) -> str:
        return self.page.text() if self.page else super().__str__()

    def _repr_html_(self, **keywords: Any) -> str:  # type: ignore[override]
        return self.page.html() if self.page else super()._repr_html_(**keywords)


def methods(name: str | None = None) -> pl.DataFrame:
    """List the methods or, given a method's name, its options.

        prodflow.methods()       # columns: method, title, needs, needs_for_value_added, options, ...
        prodflow.methods("acf")  # columns: option, default, description

    `needs` are the roles that `columns` must name beside output and capital, for gross output and at the default
    options. `needs_for_value_added` is null for a method that takes only gross output.
    """
    if name is None:
        listing = Listing([_describe(method) for method in METHODS])
        rows = listing.select("method", "title", "needs", "needs_for_value_added").fill_null("does not apply").rows()
        notes = [
            "Every method also needs output and capital, and uses labour where `columns` names it.",
            "`materials_share` can stand in for `materials_cost`.",
            "Methods that use lags need firms in consecutive periods.",
            '`prodflow.methods("acf")` gives the assumptions and options of one.',
        ]
        table = Table(["Method", "Source", "Needs, with gross output", "With value added"], rows, 4, notes=notes)
        listing.page = Page("Methods", "", [Block(table=table)])
        return listing
    fields = type(parse_options(name, {})).model_fields
    options = [(field.alias or key, default_of(field), field.description or "") for key, field in fields.items()]
    listing, about = Listing(options, ["option", "default", "description"], orient="row"), _describe(name)
    needs = [
        Remark(f"output, capital, {about[key]}" if about[key] else "does not apply", subject=kind)
        for key, kind in (("needs", "With gross output"), ("needs_for_value_added", "With value added"))
    ]
    blocks = [
        Block("Assumptions", lines=[Remark(about["assumptions"])]),
        Block("Needs", lines=needs),
        Block(
            "Options and their defaults", lines=[Remark(text, subject=f"{key}={value}") for key, value, text in options]
        ),
    ]
    listing.page = Page(f"{name}: {about['title']}", "", blocks)
    return listing


def _describe(name: str) -> dict[str, Any]:
    """By trying the check that a run makes on panels that lack one role, so that the two cannot disagree."""
    method, options = get_method(name), parse_options(name, {})

    def runs(materials: int, without: str = "", output: OutputType = "gross") -> bool:
        return method.unmet(_spec(materials, without, output), options) is None

    count = next((n for n in range(1, _MOST_MATERIALS) if runs(n)), _MOST_MATERIALS)

    def needs(output: OutputType) -> str | None:
        names = {"materials": f"{count} kinds of materials"} if count > 1 else {}
        roles = [names.get(role, role) for role in _ROLES if not runs(count, role, output)]
        return ", ".join(roles) if runs(count, output=output) else None

    return {
        "method": name,
        "title": method.title,
        "needs": needs("gross"),
        "needs_for_value_added": needs("value_added"),
        "options": [field.alias or key for key, field in method.options.model_fields.items()],
        "assumptions": method.assumptions,
    }


@cache
def _spec(materials: int, without: str, output: OutputType) -> PanelSpec:
    """Of a panel with every usual role but one. An input that is absent has no cost either."""
    roles: dict[str, Any] = {role: role for role in ("firm", "year", "revenue", "capital", *_ROLES)}
    roles |= {role: [f"{role}{i}" for i in range(materials)] for role in ("materials", "materials_cost")}
    names = [name for own in roles.values() for name in ([own] if isinstance(own, str) else own)]
    absent = (without, {"labor": "wage_bill", "materials": "materials_cost"}.get(without))
    frame = pl.DataFrame({name: [1, 2] for name in names})
    return build_panel(frame, {role: own for role, own in roles.items() if role not in absent}, "levels", output)[1]
