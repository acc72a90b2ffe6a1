"""Production functions, productivity and markups from firm panels."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from prodflow.api import estimate

__version__ = "0.1.0"
__all__ = ["__version__", "estimate"]


def __getattr__(name: str) -> Any:
    # Every job imports this package; only those that need the API pay for it.
    if name == "estimate":
        from prodflow.api import estimate

        return estimate
    raise AttributeError(f"module 'prodflow' has no attribute {name!r}")
