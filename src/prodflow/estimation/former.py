"""What methods that users wrote for releases 0.1 and 0.2 expect, where it has since changed.

Their `Fit` had 31 fields side by side. Most now lie in its groups, and four are gone. Here each becomes a property and
an argument again. The type checker sees none of them, which keeps them out of our own code.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import fields
from functools import partial, wraps
from inspect import Parameter, signature
from typing import Any, TypeVar

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.errors import NoEstimate
from prodflow.estimation.technology import Technology

FitClass = TypeVar("FitClass", bound=type)

_RELEASED = {
    "sample": None,
    "elasticities": None,
    "productivity": None,
    "shock": None,
    "std_errors": ("errors", "elasticities"),
    "intervals": ("errors", "intervals"),
    "interval_kind": ("errors", "interval_kind"),
    "coefficients": None,
    "coefficient_errors": ("errors", "coefficients"),
    "parameters": ("bootstrap", "parameters"),
    "replicate": ("bootstrap", "replicate"),
    "solutions": ("search", "solutions"),
    "diagnostics": None,
    "warnings": ("identification", "warnings"),
    "unidentified": ("identification", "unidentified"),
    "markups": None,
    "markup_caveat": None,
    "row_values": None,
    "tables": None,
    "findings": None,
    "redraw": ("bootstrap", "redraw"),
    "sampling": ("errors", "sampling"),
    "draws": ("bootstrap", "draws"),
    "coefficient_draws": ("bootstrap", "coefficient_draws"),
    "coefficient_influence": ("errors", "influence"),
    "persistence": None,
    "scale_is_imposed": ("identification", "scale_is_imposed"),
    "from_shares": ("identification", "from_shares"),
    "searched": ("search", "inputs"),
    "rivals": ("search", "rivals"),
    "replicate_many": ("bootstrap", "replicate_many"),
}
"""The released fields in their order, with the group and the name that each has now, if it has moved."""
_MOVED = {name: place for name, place in _RELEASED.items() if place}
_MOVED |= {"coefficient_df": ("errors", "df"), "vertices": ("errors", "vertices")}
_MOVED |= {name: ("identification", name) for name in ("stands_alone", "confirmed")}
_GROUPS = {group for group, _ in _MOVED.values()}
_GONE: dict[str, Callable[[], Any]] = {
    "parameters": lambda: np.empty(0),
    "replicate": lambda: None,
    "warnings": list,
    "unidentified": tuple,
}
"""These are no fields of their groups. They are kept there so that `dataclasses.replace` carries them over."""


def with_released_fields(cls: FitClass) -> FitClass:
    """Let `Fit` be built, read, changed and copied as it was in the releases."""
    empty: dict[str, Any] = {each.name: each.default_factory for each in fields(cls) if each.name in _GROUPS}
    present = vars(cls)["open_inputs"]

    def taking_released(init: Callable[..., None]) -> Callable[..., None]:
        @wraps(init)
        def __init__(fit: Any, *by_position: Any, **given: Any) -> None:
            if len(by_position) > len(_RELEASED) or not given.keys().isdisjoint(list(_RELEASED)[: len(by_position)]):
                raise TypeError("`Fit` got too many arguments, or one of them twice.")
            given.update(zip(_RELEASED, by_position, strict=False))
            # A copy gets groups of its own, or assigning to its `std_errors` would change those of the original.
            for group in _GROUPS:
                given[group] = copy(given[group]) if group in given else empty[group]()
            for name in given.keys() & _MOVED.keys():
                group, now = _MOVED[name]
                setattr(given[group], now, given.pop(name))
            init(fit, **given)

        return __init__

    def __new__(own: Any, *args: Any, **kwargs: Any) -> Any:
        # A user's subclass that is itself a dataclass has a constructor of its own.
        if "__dataclass_fields__" in vars(own) and not hasattr(own.__init__, "__wrapped__"):
            own.__init__ = taking_released(own.__init__)
        return object.__new__(own)

    def __copy__(fit: Any) -> Any:
        twin = object.__new__(type(fit))
        vars(twin).update(vars(fit), **{group: copy(getattr(fit, group)) for group in _GROUPS})
        return twin

    @wraps(present)
    def open_inputs(fit: Any) -> tuple[str, ...]:
        found = (*present(fit), *fit.unidentified)
        return tuple(name for name in fit.elasticities if name in found)

    now = signature(cls)
    released = [
        now.parameters.get(name, Parameter(name, Parameter.KEYWORD_ONLY, default=None)).replace(
            kind=Parameter.POSITIONAL_OR_KEYWORD
        )
        for name in _RELEASED
    ]
    added = {
        "__signature__": now.replace(parameters=[*released, *(now.parameters[group] for group in empty)]),
        "__init__": taking_released(vars(cls)["__init__"]),
        "__new__": staticmethod(__new__),
        "__copy__": __copy__,
        "open_inputs": open_inputs,
    }
    for name, member in (added | {name: _moved(*place) for name, place in _MOVED.items()}).items():
        setattr(cls, name, member)
    return cls


def _moved(group: str, name: str) -> property:
    def read(fit: Any) -> Any:
        held = vars(getattr(fit, group))
        return held[name] if name in held else held.setdefault(name, _GONE[name]())

    return property(read, lambda fit, value: setattr(getattr(fit, group), name, value))


def flag_doubts(fit: Any) -> None:
    """Make findings of what a method put in `warnings` and `unidentified`."""
    for warning in fit.warnings:
        fit.flag("warning", "doubtful", warning)
    if fit.unidentified:
        fit.flag("not_identified", "doubtful", "The method marks this as not identified.", inputs=fit.unidentified)


def show_doubts(fit: Any) -> None:
    """In a fit that has been judged, `warnings` and `unidentified` sum up all the findings."""
    fit.warnings, fit.unidentified = fit.doubts, fit.open_inputs()


def start(fit: Any) -> Array:
    """`Context.start` in a bootstrap draw that runs the whole method again."""
    return fit.parameters  # type: ignore[no-any-return]


def replicate_many(fit: Any) -> Callable[[Index], Array] | None:
    """From `replicate`, which gave one draw at a time."""
    return None if fit.replicate is None else partial(_one_by_one, fit)


def _one_by_one(fit: Any, counts: Index) -> Array:
    """A draw fails if it raises, or if it lacks an elasticity that the fit has."""
    needed = np.flatnonzero(np.isfinite(list(fit.mean_elasticities().values())))
    draws = np.full((len(counts), len(fit.elasticities) + len(fit.coefficients)), np.nan)
    for row, own in enumerate(counts):
        with suppress(NoEstimate, np.linalg.LinAlgError):
            values = np.asarray(fit.replicate(own))
            if np.isfinite(values[needed]).all():
                draws[row] = values
    return draws


class TechnologyWithNamedErrors(Technology):
    def std_errors(self, coefficients: Array, influence: Array) -> dict[str, float]:  # type: ignore[override]
        """Of the mean elasticities, by input."""
        return dict(zip(self.inputs, super().std_errors(coefficients, influence).tolist(), strict=True))
