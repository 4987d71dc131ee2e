"""Declared laws among which some are random fields, and the columns that they make.

A *law* is a probability distribution. To the method, the field k is its standard normal coefficients k_1, k_2, ...
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bispectral._inputs import InputField, Law
from bispectral._support.errors import InputError
from bispectral._support.text import listing
from bispectral.fields._random import RandomField

_ENOUGH_VARIANCE = 0.8  # if a field's terms hold less, the user is told


@dataclass(frozen=True)
class FieldInputs:
    """The `laws` of all the columns by name, the `fields` by name, and the names of each field's `coefficients`."""

    laws: dict[str, Any]
    fields: dict[str, RandomField]
    coefficients: dict[str, list[str]]

    @classmethod
    def of(cls, declared: Mapping[Any, Any]) -> Self:
        """Return the declared laws, with each field in turn replaced by its coefficients. The others stay as given."""
        laws: dict[str, Any] = {}
        fields, coefficients = {}, {}
        for name, law in zip(map(str, declared), declared.values(), strict=True):
            try:
                field = RandomField.of(law)
                terms = field.basis.shape[1] if field else 0
            except InputError as error:
                raise InputError(f"The field {name}: {error}") from None
            if field is None:
                laws[name] = law
                continue
            fields[name], coefficients[name] = field, [f"{name}_{term + 1}" for term in range(terms)]
            if taken := [other for other in coefficients[name] if other in declared]:
                raise InputError(f"{listing(taken)} is also a coefficient of the field {name}; rename it.")
            laws |= dict.fromkeys(coefficients[name], Law("norm"))
        return cls(laws, fields, coefficients)

    def input_fields(self, names: Sequence[str]) -> tuple[InputField, ...]:
        """Return the fields as they lie among columns of these `names`; raise `InputError` if one lacks any."""
        column_of = {name: column for column, name in enumerate(names)}
        for name, coefficients in self.coefficients.items():
            if lacking := [other for other in coefficients if other not in column_of]:
                raise InputError(
                    f"The law of the field {name} needs its coefficients, as `bispectral design` writes them, but the "
                    f"runs lack {listing(lacking, 3)}. If they hold its values, leave it out of laws."
                )
        return tuple(
            field._as_input(name, np.array([column_of[other] for other in self.coefficients[name]]))
            for name, field in self.fields.items()
        )

    def realized(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """Return one run's inputs as a simulator gets them: with each field's array in place of its coefficients."""
        field_of = {other: name for name, coefficients in self.coefficients.items() for other in coefficients}
        inputs = {field_of.get(name, name): value for name, value in columns.items()}
        for name, field in self.fields.items():
            inputs[name] = field.realize([columns[other] for other in self.coefficients[name]])
        return inputs

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names as they were declared."""
        field_of = {other: name for name, coefficients in self.coefficients.items() for other in coefficients}
        return tuple(dict.fromkeys(field_of.get(name, name) for name in self.laws))

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence on each field's terms."""
        return tuple(
            f"The field {name} has {len(self.coefficients[name])} terms, which hold {field.kept_variance:.0%} of its "
            + (
                "variance."
                if field.kept_variance >= _ENOUGH_VARIANCE
                else "variance, so it is smoother than its law says."
            )
            for name, field in self.fields.items()
        )
