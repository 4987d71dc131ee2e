"""What the settings of a screening and of a regression have in common."""

from typing import Any, ClassVar, Self

from bispectral._support.checks import check_choice
from bispectral.surrogate._format import Stored


class Step(Stored):
    """Settings of one step, as a dataclass that scikit-learn can clone and Hydra can compose.

    It does without `BaseEstimator`, whose import would add seconds to the report of a mistyped setting.
    """

    name: ClassVar[str]

    def _check(self) -> None:
        """Raise an `InputError` for a setting that cannot work."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings by name."""
        return dict(vars(self))

    def set_params(self, **settings: Any) -> Self:
        """Change settings."""
        for name, value in settings.items():
            check_choice(f"A setting of {self.name}", name, vars(self))
            setattr(self, name, value)
        return self
