"""Which signals give the point."""

from prodflow.estimation.base import Diagnostic, Fit
from prodflow.estimators.conditional_independence.identification import Identification, identify
from prodflow.estimators.conditional_independence.options import ALL_SIGNALS, NO_SIGNAL, IndependenceOptions
from prodflow.estimators.conditional_independence.signals import Instruments, candidates
from prodflow.estimators.conditional_independence.variables import Variables


def choose_signals(
    fit: Fit, variables: Variables, own: Instruments, options: IndependenceOptions
) -> Identification | None:
    """Those that are named; else the first informative one, or all such. Failing that, the first that is usable."""
    usable = []
    for name in candidates(variables, options):
        found = identify(variables, own, [name])
        if isinstance(found, str):
            _pass_over(fit, name, found, asked=len(options.named_signals) > 1)
            continue
        usable.append(found)
        if found.informative and options.signal is None:
            break
    if not usable:
        fit.diagnostics.append(Diagnostic("signal", message=NO_SIGNAL))
        return None
    informative = [found for found in usable if found.informative]
    wanted = usable if options.named_signals else informative or usable[:1]
    chosen = (informative or usable)[0]
    if len(wanted) > 1:
        names = [found.signal for found in wanted]
        together = identify(variables, own, names)
        if isinstance(together, str):
            _pass_over(fit, " + ".join(names), together, asked=True)
        elif together.informative or options.signal != ALL_SIGNALS:
            chosen = together
        else:
            _pass_over(fit, together.signal, "together they are too weak to give a point", asked=True)
    fit.diagnostics += [
        Diagnostic(f"passed_over:{found.signal}", *found.first_stage, "First-stage F: too weak to give a point.")
        for found in usable
        if found not in wanted
    ]
    fit.diagnostics += [
        Diagnostic("signal", message=chosen.signal if chosen.informative else NO_SIGNAL),
        Diagnostic("first_stage_f", *chosen.first_stage, f"Of the signal `{chosen.signal}`, clustered by firm."),
    ]
    return chosen


def _pass_over(fit: Fit, name: str, reason: str, asked: bool) -> None:
    fit.diagnostics.append(Diagnostic(f"passed_over:{name}", message=f"Not usable as a signal: {reason}."))
    if asked:
        fit.flag("specification", "note", f"The signal `{name}` is not used: {reason}.")
