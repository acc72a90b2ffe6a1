import numpy as np
import pytest

from prodflow.analysis.events import estimate_event
from prodflow.config.events import Event
from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.simulate.events import simulate_event


@pytest.fixture(scope="session")
def firms():
    """2001 to 2006; regions 1 to 3 lose 0.1 from 2004."""
    return simulate_event(np.random.default_rng(0))


@pytest.fixture(scope="session")
def measure(firms):
    """The tables of an event on these firms, or on another frame with their columns. `bare` fits have no errors."""

    def run(frame=firms.frame, estimators=None, period=1, bare=False, **settings):
        one_start = {"treated": "region <= 3", "start": 2004, "cluster": "region", "wild_bootstrap": 199}
        defaults = {} if "start_column" in settings else one_start
        panel, spec = build_panel(frame, firms.columns, period=period)
        methods = {
            label: (method, parse_options(method, given)) for label, (method, given) in (estimators or {}).items()
        }
        fits = [
            run_estimator(Panel.from_frame(rows, spec), *methods[label], label=label)
            for label in methods
            for rows in panel.partition_by("industry")
        ]
        source = [fit.firm_years.lazy() for fit in fits] if bare else fits
        return estimate_event(panel, spec, Event(**defaults | settings), source or None, methods)

    return run
