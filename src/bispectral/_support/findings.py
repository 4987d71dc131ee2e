"""Reasons to doubt a result. Each is data, and becomes a sentence only where it is shown."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from bispectral._support.errors import BispectralWarning


@dataclass(frozen=True)
class Finding:
    """Something that the user should know about a result.

    Code decides by `kind` and `facts`, and never by the words. `statement` and `remedy` are templates for
    `str.format`, filled from `facts`. Users' names and paths belong in `facts`, where braces in them do no harm.

    >>> str(Finding("low_q2", "Q2 is only {q2:.2f}.", "Add runs.", {"q2": 0.613}))
    'Q2 is only 0.61. Add runs.'
    """

    kind: str
    statement: str
    remedy: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_sentence(cls, sentence: str) -> Self:
        """Wrap a warning of which only the words are known, such as one that a surrogate file has kept."""
        return cls("sentence", "{sentence}", facts={"sentence": sentence})

    def __str__(self) -> str:
        return f"{self.statement} {self.remedy}".strip().format(**self.facts)


def sentences(findings: Iterable[Finding]) -> tuple[str, ...]:
    """Return the findings in words, as the public `warnings` of a result give them."""
    return tuple(map(str, findings))


def warn(finding: Finding, stacklevel: int = 1) -> None:
    """Issue a `BispectralWarning` that carries the finding. `stacklevel` is as for `warnings.warn`."""
    warning = BispectralWarning(str(finding))
    vars(warning)["_finding"] = finding
    warnings.warn(warning, stacklevel=stacklevel + 1)


@contextlib.contextmanager
def recorded_findings() -> Iterator[list[Finding]]:
    """Collect the findings that the block warns of, so that a result can carry them.

    A finding that reads like an earlier one is listed once. The warnings are held back until the block ends.
    """
    findings: list[Finding] = []
    show = warnings.showwarning

    def record(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
        if not issubclass(category, BispectralWarning):
            show(message, category, *details, **more)
        elif str(message) not in sentences(findings):
            findings.append(getattr(message, "_finding", None) or Finding.from_sentence(str(message)))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BispectralWarning)
            warnings.showwarning = record
            yield findings
    finally:
        for finding in findings:
            warn(finding, stacklevel=4)  # past contextlib, to the caller of the function that has the `with`
