"""After a refusal: the settings that do read the files, found by trying those that the error names."""

import re
import warnings
from collections.abc import Callable
from typing import Any

from bispectral._support.errors import ChoiceError, InputError

Setting = dict[str, Any]

# Matching in order is never offered: it always "works".
_TRIED: dict[str, tuple[Any, ...]] = {
    "header": (True, False),
    "decimal": ("point", "comma"),
    "dates": ("day_first", "month_first"),
    "id_column": ("1", "none"),
    "delimiter": ("comma", "semicolon", "tab", "space"),
    "outputs_by": ("row", "column"),
    "first_run": (0, 1),
    "match": ("id",),
}
_OF_THE_SOURCE = ("outputs_by", "first_run", "match")
_DEPTH = 3


def _candidates(error: InputError, inputs: str) -> list[Setting]:
    if isinstance(error, ChoiceError):
        return list(error.settings)
    text = str(error)
    side = "read_inputs" if text.startswith(inputs) else "read_outputs"
    if found := re.search(r"option skip_rows to (\d+)", text):
        return [{f"{side}.skip_rows": int(found[1])}]
    if found := re.search(r"has the sheets ([^,;]+)", text) or re.search(r"holds the arrays ([^,;]+)", text):
        return [{f"{side}.sheet": found[1]}]
    remedy = text.partition(" option")[2]
    for name, values in _TRIED.items():
        if keys := re.findall(rf"\b(?:read_\w+\.)?{name}\b", remedy):
            keys = [key if "." in key or name in _OF_THE_SOURCE else f"{side}.{key}" for key in keys]
            return [dict.fromkeys(keys, value) for value in values]
    return []


def working(error: InputError, inputs: str, load: Callable[[Setting], object], so_far: Setting) -> list[Setting]:
    """Up to two settings with which `load` succeeds, each with whatever the errors after this one ask for."""
    found = []
    for candidate in _candidates(error, inputs):
        setting = so_far | candidate
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                load(setting)
        except InputError as later:
            if len(so_far) < len(setting) <= _DEPTH:
                found += working(later, inputs, load, setting)[:1]
        else:
            found.append(setting)
    return found[:2]
