"""Firms that face their own demand and input prices: the setting of Doraszelski and Jaumandreu (2024), section 5.

Productivity, the wage, the price of materials and demand are AR(1), each with its own persistence. Capital is chosen a
year ahead. Labour and materials minimise cost, and price is a markup over marginal cost on an isoelastic demand curve.
"""

import numpy as np

from prodflow.arrays import Array
from prodflow.numerics.polynomial import Polynomial
from prodflow.simulate.base import Simulated, long_frame
from prodflow.simulate.processes import autoregression

INPUTS = ("capital", "labor", "materials")
TECHNOLOGIES = ("cobb_douglas", "translog", "cubic")
TERMS = {
    "capital": 0.15,
    "labor": 0.25,
    "materials": 0.55,
    "capital^2": 0.01,
    "labor^2": 0.005,
    "labor*materials": -0.01,
    "materials^2": -0.005,
    "capital^3": 0.002,
    "capital*labor*materials": 0.0005,
    "materials^3": -0.0005,
}
"""A technology has those up to its degree."""
PERSISTENCE = 0.7
DEMAND_ELASTICITY = 3.0
LOG_MARKUP = 0.2
BURN_IN = 30


def simulate_demand(
    rng: np.random.Generator,
    firms: int = 1000,
    years: int = 8,
    technology: str = "cobb_douglas",
    shifter_effect: float = 0.0,
    exporter_effect: float = 0.0,
    conduct_sd: float = 0.0,
    transient: bool = False,
) -> Simulated:
    """With the defaults the markup is constant, so real input prices reveal planned output and `dlw` is valid.

    The log markup rises by `shifter_effect` with the observed `shifter` of demand, by `exporter_effect` for an
    `exporter`, and with unobserved conduct, on which investment also depends. Each breaks `dlw`; none breaks
    `dynamic_panel`.

    By default some combinations of inputs are about as persistent as productivity, so that quasi-differencing leaves
    little of them to predict. `transient` prices and demand fade much faster, which suits a flexible technology.
    """
    shape = (BURN_IN + years, firms)

    def process(persistence: float, sd: float) -> Array:
        return sd * autoregression(rng.standard_normal(shape), persistence)

    omega = process(PERSISTENCE, 0.2)
    wage_persistence, demand_persistence = (0.3, 0.1) if transient else (0.95, 0.98)
    wage, materials_price = process(wage_persistence, 0.5), process(0.2, 0.4)
    shifter, conduct = process(0.5, 1.0), process(0.5, conduct_sd)
    demand = process(demand_persistence, 0.8) + 0.1 * shifter
    exporter = (process(0.9, 1.0) > 0).astype(np.float64)
    capital = 0.3 * rng.standard_normal(shape)
    for year in range(1, shape[0]):
        capital[year] += 0.6 * capital[year - 1] + (omega + 0.2 * demand + conduct)[year - 1]
    log_markup = LOG_MARKUP + shifter_effect * shifter + exporter_effect * exporter + conduct
    omega = omega + 0.02 * (np.arange(shape[0]) - BURN_IN)[:, None]

    polynomial = Polynomial(3, TECHNOLOGIES.index(technology) + 1, constant=False)
    coefficients = np.array([TERMS.get(name, 0.0) for name in polynomial.names(INPUTS)])
    observed = (years, firms)
    omega, wage, materials_price, shifter, demand, exporter, capital, log_markup = (
        values[BURN_IN:].ravel()
        for values in (omega, wage, materials_price, shifter, demand, exporter, capital, log_markup)
    )
    # The constant centres log inputs near zero, where the polynomial is a well-behaved technology.
    level = 1.0 + demand / DEMAND_ELASTICITY
    costs = np.column_stack([wage, materials_price]) + (log_markup - level)[:, None]
    x, elasticities = _choose_inputs(polynomial, coefficients, capital, omega, costs)
    planned = polynomial.terms(x) @ coefficients + omega
    price = level - planned / DEMAND_ELASTICITY
    columns = {
        "revenue": price + planned + 0.1 * rng.standard_normal(len(x)),
        "output_price": price,
        "capital": capital,
        "labor": x[:, 1],
        "wage_bill": wage + x[:, 1],
        "materials_cost": materials_price + x[:, 2],
        "materials_price": materials_price,
    }
    others = {"shifter": shifter, "exporter": exporter, "omega": omega, "log_markup": log_markup}
    frame = long_frame({name: values.reshape(observed) for name, values in (columns | others).items()})
    truth = dict(zip(INPUTS, elasticities.mean(axis=0).tolist(), strict=True))
    truth |= {"persistence": PERSISTENCE, "short_run_scale": truth["labor"] + truth["materials"]}
    return Simulated(frame, {name: name for name in ("firm", "year", *columns)}, truth)


def _choose_inputs(
    polynomial: Polynomial, coefficients: Array, capital: Array, omega: Array, costs: Array
) -> tuple[Array, Array]:
    """Log inputs and their elasticities where each flexible input's cost is its elasticity times revenue over markup.

    Each pass solves the Cobb-Douglas part exactly and holds the curvature fixed.
    """
    x = np.column_stack([capital, np.zeros((len(capital), 2))])
    pass_through, linear = 1 - 1 / DEMAND_ELASTICITY, coefficients[1:3]
    # Each elasticity is itself a polynomial in the inputs; a few points give its coefficients exactly.
    points = np.random.default_rng(0).standard_normal((50, 3))
    at_points = np.column_stack([polynomial.derivative(points, j) @ coefficients for j in range(3)])
    slopes = np.linalg.lstsq(polynomial.terms(points), at_points - coefficients[:3], rcond=None)[0]
    for _ in range(200):
        terms = polynomial.terms(x)
        elasticities = coefficients[:3] + terms @ slopes
        offsets = np.log(elasticities[:, 1:]) - costs
        rest = terms @ coefficients - x[:, 1:] @ linear + omega
        planned = (rest + offsets @ linear) / (1 - pass_through * linear.sum())
        chosen = offsets + pass_through * planned[:, None]
        if np.abs(chosen - x[:, 1:]).max() < 1e-7:
            return x, elasticities
        x[:, 1:] = chosen
    raise RuntimeError("the simulated firms' input choices did not converge")
