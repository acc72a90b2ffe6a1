"""The import paths of earlier releases, for public modules that have since moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType

MOVED = {
    "prodflow.estimation.sampling": ["prodflow.estimation.uncertainty.sampling"],
    "prodflow.estimators.base": ["prodflow.estimation.base"],
    "prodflow.estimators.result": ["prodflow.estimation.result"],
    "prodflow.estimators.runner": ["prodflow.estimation.runner", "prodflow.estimators.registry"],
    "prodflow.estimators.sample": ["prodflow.estimation.sample"],
    "prodflow.estimators.solutions": ["prodflow.estimation.solutions"],
    "prodflow.estimators.store": ["prodflow.estimation.store"],
    "prodflow.estimators.technology": ["prodflow.estimation.technology"],
    # Users' copies of the SLURM profile import these two.
    "prodflow.pipeline.cluster": ["prodflow.pipeline.execution.cluster"],
    "prodflow.pipeline.locking": ["prodflow.pipeline.execution.locking"],
}
"""Each old module, and the modules that now hold its names."""
RENAMED = {
    "prodflow.estimators.runner": {
        "FEW_FIRMS": "prodflow.estimation.thresholds:FEW_FIRMS",
        "TOLERATED_FAILURES": "prodflow.estimation.thresholds:FAILED_DRAWS",
    },
    "prodflow.estimators.technology": {"Technology": "prodflow.estimation.former:TechnologyWithNamedErrors"},
}
"""Single names that went elsewhere."""


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(MOVED[module.__name__]):
            vars(module).update({k: v for k, v in vars(import_module(home)).items() if not k.startswith("__")})
        for name, place in RENAMED.get(module.__name__, {}).items():
            setattr(module, name, resolve_name(place))


def keep_old_paths() -> None:
    sys.meta_path.append(_Finder())
