"""What methods that users wrote for the first release expect, where it has since changed. `moved` hands it to them."""

from prodflow.arrays import Array
from prodflow.estimation.technology import Technology


class TechnologyWithNamedErrors(Technology):
    def std_errors(self, coefficients: Array, influence: Array) -> dict[str, float]:  # type: ignore[override]
        """Of the mean elasticities, by input, as `Fit.std_errors` takes them."""
        return dict(zip(self.inputs, super().std_errors(coefficients, influence).tolist(), strict=True))
