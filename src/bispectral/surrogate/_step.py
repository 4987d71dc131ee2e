"""The base class of the settings of a screening, of a regression, and of `Auto`."""

from typing import Any, ClassVar, Self

from bispectral._support.checks import check_choice
from bispectral.surrogate._format import Stored


class Step(Stored):
    """Settings of one step, as a dataclass that scikit-learn can clone and Hydra can compose.

    `name` is the word that selects the step in a config, or in the estimator's `screening` or `regression`.
    The class does without `BaseEstimator`, whose import would add seconds to the report of a mistyped setting.
    """

    name: ClassVar[str]

    def _check(self) -> None:
        """Raise an `InputError` for a setting that cannot work."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings by name. `deep` is for scikit-learn, and has no effect."""
        return dict(vars(self))

    def set_params(self, **settings: Any) -> Self:
        """Change the named settings, and return this object. An unknown name raises `InputError`."""
        for name, value in settings.items():
            check_choice(f"A setting of {self.name}", name, vars(self))
            setattr(self, name, value)
        return self
