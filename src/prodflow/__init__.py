"""Production functions, productivity and markups from firm panels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from prodflow.api import estimate

__version__ = "0.1.0"
__all__ = ["__version__", "estimate"]

# Every job imports this package; only those that use a name pay for its module.
_HOMES = {"estimate": "prodflow.api", "example": "prodflow.simulate.examples"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'prodflow' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
