"""The log-linear economy in which Doraszelski and Jaumandreu (2024) derive the elasticity's bias: appendix C.

Its state is (capital, price of capital, price of the variable input, productivity, demand), a VAR(1). Every variable
is a linear combination of this year's state, last year's and a constant, so that one estimator, written in second
moments, gives both a sample's estimate and its limit.
"""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import ConfigError

CAPITAL, VARIABLE, PERSISTENCE = 0.2, 0.8, 0.9
PRODUCTIVITY_INNOVATION = 0.25 * (1 - PERSISTENCE**2)
PRICE_VARIANCE = 0.01
STATES = 5


@dataclass(frozen=True)
class Economy:
    capital_rule: str
    """`cost_minimizing` (figure 1), `responsive` (figure 3) or `unresponsive` (proposition 3)."""
    demand_persistence: float
    demand_variance: float
    """Of the innovation to demand."""

    def __post_init__(self) -> None:
        if not abs(self.demand_persistence) < 1 or self.demand_variance < 0:
            raise ConfigError("`demand_persistence` must lie between -1 and 1, and `demand_variance` be at least 0")

    @property
    def _innovations(self) -> Array:
        return np.array([0, PRICE_VARIANCE, PRICE_VARIANCE, PRODUCTIVITY_INNOVATION, self.demand_variance])

    def _capital_law(self) -> tuple[float, Array]:
        """The intercept and slopes of eq. 18."""
        if self.capital_rule != "cost_minimizing":
            response = {"responsive": 0.5, "unresponsive": 0.0}[self.capital_rule]
            return 0.0, np.array([0.5, -0.5, 0.0, response, response])
        ratio = (1 - VARIABLE) / VARIABLE
        log_expectation = np.array([0, 0, ratio, ratio / VARIABLE, 1 / VARIABLE]) ** 2 @ self._innovations / 2
        divisor = VARIABLE * (CAPITAL + VARIABLE) - CAPITAL  # eq. 42
        slopes = np.array([0, -VARIABLE, 0, ratio * PERSISTENCE, self.demand_persistence])
        return float(VARIABLE * (np.log(CAPITAL / VARIABLE) + log_expectation) / divisor), slopes / divisor

    def _stationary(self) -> tuple[Array, Array, Array]:
        """The transition matrix, and the state's mean and covariance from the Lyapunov equation."""
        transition = np.diag([0, 0, 0, PERSISTENCE, self.demand_persistence])
        intercept, transition[0] = self._capital_law()
        flat = np.linalg.solve(np.eye(STATES**2) - np.kron(transition, transition), np.diag(self._innovations).ravel())
        mean = np.eye(STATES)[0] * intercept / (1 - transition[0, 0])
        return transition, mean, np.asarray(flat, dtype=np.float64).reshape(STATES, STATES)

    def population_moments(self) -> Array:
        """E[x x'] for x = (state, lagged state, 1)."""
        transition, mean, covariance = self._stationary()
        lagged = transition @ covariance
        centre = np.concatenate([mean, mean, [1.0]])
        return np.pad(np.block([[covariance, lagged], [lagged.T, covariance]]), (0, 1)) + np.outer(centre, centre)

    def sample_moments(self, rng: np.random.Generator, firms: int) -> Array:
        """The same from two years of simulated firms, the first drawn from the stationary distribution."""
        transition, mean, covariance = self._stationary()
        previous = rng.multivariate_normal(np.zeros(STATES), covariance, firms, method="eigh")
        state = previous @ transition.T + np.sqrt(self._innovations) * rng.standard_normal((firms, STATES))
        x = np.column_stack([state + mean, previous + mean, np.ones(firms)])
        return x.T @ x / firms


def relative_bias(moments: Array, constant: bool = True, first_stage: bool = True) -> float:
    """The relative error of the variable input's elasticity from 2SLS on eq. 15, with persistence known.

    Without a `first_stage`, lagged output stands for its fitted value: that is the dynamic panel method.
    """
    unit = np.eye(2 * STATES + 1)

    def year(offset: int) -> tuple[Array, Array]:
        """Planned output (eq. 17), and capital, the variable input and its price."""
        capital, _, price, omega, demand = unit[offset : offset + STATES]
        output = (CAPITAL * capital + omega) / VARIABLE - price + demand
        return output, np.array([capital, (output - CAPITAL * capital - omega) / VARIABLE, price])

    def project(variables: Array, on: Array) -> Array:
        return np.linalg.lstsq(on @ moments @ on.T, on @ moments @ variables.T, rcond=None)[0].T @ on

    (output, current), (lagged_output, lagged) = year(0), year(STATES)
    proxies = np.vstack([lagged, unit[-1]])
    signal = project(lagged_output, proxies) if first_stage else lagged_output
    regressors = np.vstack([(current - PERSISTENCE * lagged)[:2], unit[-1:] if constant else unit[:0]])
    fitted = project(regressors, np.vstack([current[[0, 2]], proxies]))
    estimate = np.linalg.solve(fitted @ moments @ regressors.T, fitted @ moments @ (output - PERSISTENCE * signal))
    return float(estimate[1] / VARIABLE - 1)
