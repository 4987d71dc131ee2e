"""Linear constraints on the inputs, such as "a + b <= 1". Their text is parsed, and never evaluated."""

import ast
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

# Runs from a file obey a constraint up to this share of the size of its terms, which allows for their rounding.
_ROUNDING = 2e-3


@dataclass(frozen=True, eq=False)
class Constraints:
    """The rows of  `matrix` @ x <= `limits`,  with an equals sign where `is_equality`. There may be none."""

    matrix: Array
    limits: Array
    is_equality: Array

    @classmethod
    def parse(cls, texts: Any, names: Sequence[str]) -> Self:
        """Return the constraints of these texts. A name that is no plain word goes in backticks.

        >>> Constraints.parse(["2 * a <= 1 - `b (kg)`"], ["a", "b (kg)"]).describe(["a", "b"])
        ['2 a + b <= 1']
        """
        texts = [texts] if isinstance(texts, str) else [] if texts is None else texts
        if not (isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)):
            raise InputError(f'constraints must be a list of texts, such as ["a + b <= 1"]; got {texts!r}.')
        rows = [row for text in texts for row in _rows_of(text, list(names))]
        table = np.reshape([form for form, _ in rows], (len(rows), len(names) + 1))
        return cls(table[:, :-1], -table[:, -1], np.array([is_equality for _, is_equality in rows], dtype=bool))

    def __len__(self) -> int:
        return len(self.limits)

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def take(self, rows: Array) -> Self:
        """Return these of the constraints."""
        return type(self)(self.matrix[rows], self.limits[rows], self.is_equality[rows])

    @property
    def columns(self) -> Array:
        """The inputs that any constraint names."""
        return np.flatnonzero(self.matrix.any(axis=0))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of inputs that share a constraint."""
        return sorted({pair for row in self.matrix for pair in itertools.combinations(row.nonzero()[0].tolist(), 2)})

    def excess(self, X: Array) -> Array:
        """Return by how much each row of `X` breaks each constraint, as (rows, constraints); zero if it does not."""
        excess = X @ self.matrix.T - self.limits
        return np.where(self.is_equality, np.abs(excess), excess.clip(0))

    def broken_by(self, X: Array) -> Array:
        """Return a mask (rows, constraints) of where runs break a constraint by more than rounding."""
        return self.excess(X) > _ROUNDING * (np.abs(X) @ np.abs(self.matrix.T))

    def describe(self, names: Sequence[str]) -> list[str]:
        """Return each constraint as text."""
        texts = []
        for row, limit, is_equality in zip(self.matrix, self.limits + 0.0, self.is_equality, strict=True):
            terms = " ".join(f"{'-' if row[j] < 0 else '+'} {_term(abs(row[j]), names[j])}" for j in row.nonzero()[0])
            texts.append(f"{terms.removeprefix('+ ')} {'=' if is_equality else '<='} {limit:.4g}")
        return texts


def checked_constraints(texts: Any, names: Sequence[str]) -> tuple[str, ...]:
    """Return the user's constraints as a tuple of texts; raise `InputError` unless each is linear in several inputs."""
    for row in Constraints.parse(texts, names).matrix:
        if np.count_nonzero(row) == 1:
            raise InputError(f"A constraint names {names[row.nonzero()[0][0]]} alone; give that bound in its law.")
    return (texts,) if isinstance(texts, str) else tuple(texts or ())


def _term(factor: float, name: str) -> str:
    """Return a name with its factor, unless that is one."""
    return name if factor == 1 else f"{factor:.4g} {name}"


def _rows_of(text: str, names: list[str]) -> list[tuple[Array, bool]]:
    """Return a linear form that must be at most zero for each comparison in the text, and whether it must be zero."""
    quoted = {f"_quoted_{k}": name for k, name in enumerate(re.findall(r"`([^`]*)`", text))}
    placeholders = iter(quoted)
    plain = re.sub(r"`[^`]*`", lambda _: next(placeholders), text)
    plain = re.sub(r"(?<![<>=!])=(?!=)", "==", plain.replace("≤", "<=").replace("≥", ">=")).strip()
    try:
        tree = ast.parse(plain, mode="eval").body
        if not isinstance(tree, ast.Compare):
            raise _NotLinearError
        sides = [_linear_form(side, names, quoted) for side in (tree.left, *tree.comparators)]
        rows = []
        for sign, (left, right) in zip(tree.ops, itertools.pairwise(sides), strict=True):
            form = right - left if isinstance(sign, ast.Gt | ast.GtE) else left - right
            is_comparison = isinstance(sign, ast.Gt | ast.GtE | ast.Lt | ast.LtE | ast.Eq)
            if not (is_comparison and form[:-1].any() and np.isfinite(form).all()):
                raise _NotLinearError
            rows.append((form, isinstance(sign, ast.Eq)))
    except KeyError as error:
        raise InputError(
            f"The constraint {text[:80]!r} names {error.args[0]}, but the inputs are {listing(names, 12)}; mend it."
        ) from None
    except (SyntaxError, RecursionError, MemoryError, OverflowError, ValueError):
        raise InputError(
            f"{text[:80]!r} is no linear constraint. Write sums of inputs times numbers, such as a + 2 * b <= 1, with "
            "backticks around a name that is no plain word."
        ) from None
    return rows


class _NotLinearError(ValueError):
    """A text is valid Python, and no linear constraint."""


def _linear_form(node: ast.expr, names: list[str], quoted: dict[str, str]) -> Array:
    """Return an expression's factor for each input, and last its constant. Raise `KeyError` for an unknown name."""
    form = np.zeros(len(names) + 1)
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        form[-1] = node.value
        return form
    if isinstance(node, ast.Name):
        form[{name: j for j, name in enumerate(names)}[quoted.get(node.id, node.id)]] = 1
        return form
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        return _linear_form(node.operand, names, quoted) * (-1 if isinstance(node.op, ast.USub) else 1)
    if isinstance(node, ast.BinOp):
        left, right = _linear_form(node.left, names, quoted), _linear_form(node.right, names, quoted)
        if isinstance(node.op, ast.Add | ast.Sub):
            return left + right if isinstance(node.op, ast.Add) else left - right
        if isinstance(node.op, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
            return left * right[-1] if left[:-1].any() else right * left[-1]
        if isinstance(node.op, ast.Div) and not right[:-1].any() and right[-1]:
            return left / right[-1]
    raise _NotLinearError
