"""What can go wrong without being a bug. Each message names the cause and, where there is one, the cure."""


class ProdflowError(Exception):
    """The base of `ConfigError` and `DataError`. It stops a run with one message and no traceback."""


class ConfigError(ProdflowError, ValueError):
    """A setting is unknown, of the wrong type, or at odds with another."""


class DataError(ProdflowError, ValueError):
    """A file cannot be read, or does not hold what the config says it does."""


class NoEstimate(Exception):
    """One estimator has no result for one industry. The run goes on."""

    status: str


class Skipped(NoEstimate):
    """The data lack what the method needs: a column, lags, or enough rows."""

    status = "skipped"


class Failed(NoEstimate):
    """The method was tried and broke down: collinear inputs, or no convergence."""

    status = "failed"
