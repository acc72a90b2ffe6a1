"""Each role of a clean panel in words: where it comes from, and what a run does with it."""

from prodflow.config.columns import KEY_ROLES, Columns
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, VALUE_ADDED, PanelSpec

_USES = {
    "revenue": "nominal, for shares and weights",
    VALUE_ADDED: "the denominator of cost shares",
    "wage_bill": "nominal",
    "materials_cost": "nominal",
    "investment": "a proxy for productivity",
}
_SHARES = {LABOR_SHARE: "labor", MATERIALS_SHARE: "materials"}


def describe_roles(spec: PanelSpec, columns: Columns) -> dict[str, str]:
    roles = _keys(spec, columns) | {"output": _output(spec)} | _inputs(spec)
    described = {*roles, *spec.inputs, *spec.materials}
    for name, source in spec.sources.items():
        if name not in described and ":" not in name:
            roles[name] = "; ".join(filter(None, [source, _price(spec) if name == "output_price" else _USES.get(name)]))
    for share, role in _SHARES.items():
        if share in spec.sources:
            roles[f"{role} share"] = f"{spec.sources[share]}; for markups from {role.replace('labor', 'labour')}"
    if spec.sources.keys().isdisjoint(_SHARES):
        roles["shares"] = "none, so there are no markups: they need `revenue`, and `materials_cost` or `wage_bill`"
    return roles


def _keys(spec: PanelSpec, columns: Columns) -> dict[str, str]:
    keys = {role: columns.of(role)[0] for role in KEY_ROLES if columns.of(role)}
    lag = {1: "a year", "quarter": "a quarter"}.get(spec.period, f"{spec.period} years")
    roles = {"firm": "none: each row is a firm of its own", "year": "none: one cross-section"}
    roles |= {"industry": "none: all firms share one production function"} | keys
    return roles | ({"year": f"{keys['year']}; a lag is {lag}"} if "year" in keys else {})


def _output(spec: PanelSpec) -> str:
    kind = "gross output" if spec.output_type == "gross" else "value added"
    return f"{spec.sources['output']}; taken as {kind}{'' if spec.physical_output else ', and not deflated'}"


def _price(spec: PanelSpec) -> str:
    return "each firm's own price" if spec.firm_prices else "a deflator, so the elasticities are those of revenue"


def _inputs(spec: PanelSpec) -> dict[str, str]:
    def sources(names: tuple[str, ...]) -> str:
        return ", ".join(spec.sources[name] for name in names)

    def as_input(names: tuple[str, ...], otherwise: str) -> str:
        return f"{sources(names)}; {'an input' if len(names) == 1 else f'{len(names)} inputs'}" if names else otherwise

    capital = spec.members["capital"]
    no_labor = "none: it is part of materials" if spec.labor_in_materials else "none: the other inputs stand in for it"
    roles = {"capital": as_input(capital, "none, and every method needs it"), "labor": as_input(spec.labor, no_labor)}
    if spec.output_type == "gross":
        return roles | {"materials": as_input(spec.materials, "none, and gross output needs them")}
    proxy = (
        f"{sources(spec.materials)}; only a proxy and not an input, because of `output_type: value_added`. If output "
        "is gross, such as sales, set `output_type: gross`"
    )
    return roles | {"materials": proxy if spec.materials else "none, which value added allows"}
