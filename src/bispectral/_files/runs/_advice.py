"""After a refusal: the settings that do read the files, found by trying those that the error carries.

A *setting* gives values to options of `FileSource`, the public class that describes a user's files of runs. A
`ChoiceError` carries whole settings, and an `OptionError` the names of options to try.
"""

import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from bispectral._files._options import OptionError, ReadOptions
from bispectral._support.errors import ChoiceError, InputError

Setting = dict[str, Any]  # values by their keys in `FileSource`, such as {"read_inputs.header": True}

# What to try for an option, if the error knows no value. Matching in order is never offered: it always "works".
_USUAL_VALUES: dict[str, tuple[Any, ...]] = {
    "header": (True, False),
    "decimal": ("point", "comma"),
    "dates": ("day_first", "month_first"),
    "id_column": ("1", "none"),
    "delimiter": ("comma", "semicolon", "tab", "space"),
    "outputs_by": ("row", "column"),
    "first_run": (0, 1),
    "match": ("id",),
}
_MOST_KEYS = 3  # a setting with more is not built on, since each further key multiplies the readings tried
_MOST_SUGGESTIONS = 2  # as many as most questions have answers, and few enough to print as whole commands


def settings_that_work(
    error: InputError, inputs_path: str, load: Callable[[Setting], object], so_far: Setting | None = None
) -> list[Setting]:
    """Return up to `_MOST_SUGGESTIONS` settings with which `load` succeeds, where `so_far` made it raise `error`.

    Where a setting only leads to another error, that error's settings are tried on top of it.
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
    return working[:_MOST_SUGGESTIONS]


def _candidates(error: InputError, inputs_path: str) -> list[Setting]:
    """Return the settings that an error asks for.

    An option of one file, such as "header", becomes "read_inputs.header" if the error is about the file at
    `inputs_path`, and otherwise "read_outputs.header".
    """
    if isinstance(error, ChoiceError):
        return list(error.settings)
    if not isinstance(error, OptionError):
        return []
    side = "read_inputs" if str(error.path) == inputs_path else "read_outputs"
    options_of_a_file = {option.name for option in fields(ReadOptions)}
    keys = [f"{side}.{option}" if option in options_of_a_file else option for option in error.options]
    values = _USUAL_VALUES.get(keys[0].rpartition(".")[2], ()) if error.value is None else (error.value,)
    return [dict.fromkeys(keys, value) for value in values]
