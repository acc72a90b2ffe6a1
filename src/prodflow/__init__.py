"""Production functions, productivity and markups from firm panels.

    frame, columns = prodflow.example()
    result = prodflow.compare(frame, ["ols", "acf", "gnr"], columns=columns)
    frame = result.attach(frame)

`estimate` fits one method to one industry, `compare` several methods to every industry, and `open_run` opens what
`prodflow run` has made. Each gives a `Result`. `methods()` lists the methods, and `event` needs none of them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from prodflow.errors import ConfigError, DataError, Failed, NoEstimate, ProdflowError, Skipped

if TYPE_CHECKING:
    from prodflow.api import EventResult, Result, compare, estimate, event, methods, open_run
    from prodflow.simulate.examples import example

__version__ = "0.3.0"
__all__ = [
    "ConfigError",
    "DataError",
    "EventResult",
    "Failed",
    "NoEstimate",
    "ProdflowError",
    "Result",
    "Skipped",
    "__version__",
    "compare",
    "estimate",
    "event",
    "example",
    "methods",
    "open_run",
]


def __getattr__(name: str) -> Any:
    # Every job imports this package; only those that use a name pay for its module.
    if name not in __all__:
        raise AttributeError(f"module 'prodflow' has no attribute {name!r}")
    return getattr(import_module("prodflow.simulate.examples" if name == "example" else "prodflow.api"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
