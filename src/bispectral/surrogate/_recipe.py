"""What a fit is made from: the training runs, and the choices."""

from dataclasses import dataclass

from bispectral._arrays import Array
from bispectral._inputs import Law
from bispectral.surrogate._format import Stored
from bispectral.surrogate.regression import FieldProjection, Regression
from bispectral.surrogate.screening import Screening


@dataclass(frozen=True)
class TrainingSet:
    """Checked training data. `screen_on` and `reduce_on` replace it in those two steps, for the paper's protocol."""

    X: Array
    Y: Array
    grid: Array
    weights: Array
    laws: tuple[Law, ...]
    screen_on: tuple[Array, Array] | None = None
    reduce_on: Array | None = None

    def take(self, rows: Array | slice) -> "TrainingSet":
        """These rows, and no other run in any step."""
        return TrainingSet(self.X[rows], self.Y[rows], self.grid, self.weights, self.laws)


@dataclass(frozen=True)
class Recipe(Stored):
    """Every choice that makes a fit, so that it can be made again on other runs.

    With `screened` false, or with `features`, the regression sees every input. `first_modes` cuts the modes after
    the regression, where `modes` and `variance` cut them before it.
    """

    screening: Screening
    regression: Regression
    modes: int | None
    variance: float | None
    features: FieldProjection | None
    align: bool
    bounds: tuple[float, float] | None
    seed: int
    screened: bool = True
    first_modes: int | None = None

    @property
    def drops_inputs(self) -> bool:
        """Whether the regression sees only the inputs that pass the screening."""
        return bool(self.screened and self.screening.tolerance and not self.features)

    def __str__(self) -> str:
        screening = f"{self.screening.name} screening" if self.drops_inputs else "all inputs"
        inputs = "field features" if self.features else screening
        return ", ".join([self.regression.name, inputs, *self.regression._options(), *["aligned"] * self.align])
