"""After a refusal: the settings that do read the files, found by trying those that the error carries.

A *setting* gives values to options of `FileSource`, the public class that describes a user's files of runs. A
`ChoiceError` carries whole settings, and an `OptionError` the names of options to try.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

from bispectral._files._options import OptionError, ReadOptions
from bispectral._support.errors import ChoiceError, InputError
from bispectral._support.text import listing

Setting = dict[str, Any]  # values by their keys in `FileSource`, such as {"read_inputs.header": True}

# What to try for an option, if the error knows no value.
_USUAL_VALUES: dict[str, tuple[Any, ...]] = {
    "header": (True, False),
    "decimal": ("point", "comma"),
    "dates": ("day_first", "month_first"),
    "id_column": ("1", "none"),
    "delimiter": ("comma", "semicolon", "tab", "space"),
    "outputs_by": ("row", "column"),
    "first_run": (0, 1),
    "match": ("id", "order"),
}
# What a setting assumes of the files: by the option and its value, or by the option alone, with {} for the value.
_ASSUMPTIONS: dict[tuple[str, Any] | str, str] = {
    ("header", True): "the first row is a header",
    ("header", False): "the first row is a run",
    ("decimal", "point"): "1,234 is over a thousand",
    ("decimal", "comma"): "1,234 is a little over one",
    ("dates", "day_first"): "01/02 is the first of February",
    ("dates", "month_first"): "01/02 is the second of January",
    ("id_column", "none"): "every column is data",
    ("match", "id"): "an id or a number means the same run in both files",
    ("match", "order"): "the files list the same runs in the same order, whatever their ids say",
    "id_column": "column {} holds the runs' ids",
    "delimiter": "a {} parts the cells",
    "skip_rows": "the first {} lines are no part of the table",
    "sheet": "the data is in {}",
    "outputs_by": "each {} of the outputs is a run",
    "first_run": "the first row of inputs is run {}",
    "run_axis": "the runs lie along the axis {}",
    "input_columns": "the inputs are {} and no others",
    "columns": "{} make one curve",
}
_MOST_KEYS = 3  # a setting with more is not built on, since each further key multiplies the readings tried
_MOST_SUGGESTIONS = 2  # as many as most questions have answers, and few enough to print as whole commands


def settings_that_work(
    error: InputError, inputs_path: str | None, load: Callable[[Setting], object], so_far: Setting | None = None
) -> list[Setting]:
    """Return up to `_MOST_SUGGESTIONS` settings with which `load` succeeds, where `so_far` made it raise `error`.

    Where a setting only leads to another error, that error's settings are tried on top of it. `inputs_path`
    is None if one table holds both sides.
    """
    so_far = so_far or {}
    working = []
    for candidate in _candidates(error, inputs_path):
        setting = so_far | candidate
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                load(setting)
        except InputError as next_error:
            # Go deeper only if a key was added, so that the search ends.
            if len(so_far) < len(setting) <= _MOST_KEYS:
                working += settings_that_work(next_error, inputs_path, load, setting)[:1]
        else:
            working.append(setting)
    if all(setting.get("match") == "order" for setting in working):
        return []  # any two files of one length can be matched in order, so that alone is no evidence
    return working[:_MOST_SUGGESTIONS]


def assumptions(settings: Sequence[Setting]) -> str:
    """Return the sentence that says what each setting assumes; or "" if they only choose, as of a quantity.

    >>> assumptions([{"read.header": True}, {"read.header": False}])
    'The first setting assumes that the first row is a header; the second, that the first row is a run.'
    """
    clauses = [" and ".join(dict.fromkeys(filter(None, map(_assumption, one, one.values())))) for one in settings]
    if not (clauses and all(clauses)):
        return ""
    if len(clauses) == 1:
        return f"The suggested setting assumes that {clauses[0]}."
    return f"The first setting assumes that {clauses[0]}; the second, that {clauses[1]}."


def _assumption(key: str, value: Any) -> str:
    """Return what one value of one key, such as read_inputs.header, assumes; or ""."""
    option, shown = key.rpartition(".")[2], listing(value, 12) if isinstance(value, list) else value
    return (_ASSUMPTIONS.get((option, shown)) or _ASSUMPTIONS.get(option, "")).format(shown)


def _candidates(error: InputError, inputs_path: str | None) -> list[Setting]:
    """Return the settings that an error asks for.

    An option of one file, such as "header", becomes "read_inputs.header" if the error is about the file at
    `inputs_path`, and otherwise "read_outputs.header". Without that path it becomes "read.header".
    """
    if isinstance(error, ChoiceError):
        return list(error.settings)
    if not isinstance(error, OptionError):
        return []
    side = "read_inputs" if str(error.path) == inputs_path else "read_outputs"
    if inputs_path is None:
        side = "read_inputs" if error.options == ("sheet",) else "read"
    options_of_a_file = {option.name for option in fields(ReadOptions)}
    keys = [f"{side}.{option}" if option in options_of_a_file else option for option in error.options]
    values = _USUAL_VALUES.get(keys[0].rpartition(".")[2], ()) if error.value is None else (error.value,)
    return [dict.fromkeys(keys, value) for value in values]
