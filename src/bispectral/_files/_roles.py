"""What the name of a column, an array or an axis in a user's file says that it holds. Every reader asks `has_role`.

A *run* is one evaluation of a simulator, and a *quantity* one kind of result, such as pressure. `_columns.py` adds what
a table's values and the user's options say.
"""

import enum
import re

from bispectral._files._names import fold, without_unit


class Role(enum.Enum):
    """A meaning that a name may have. One name may have several: "run" is both an `ID` and a `RUN_AXIS`."""

    ID = "the ids of runs"
    RUN_AXIS = "the axis of an array along which the runs lie"
    ONE_RUN = "a single run, such as run_7"
    TIME = "a time or a date"
    SURELY_TIME = "the time, by the word itself; a t or a step might be something else"
    PLACE = "a coordinate other than the time"
    MAP_X = "the horizontal coordinate of a map"
    MAP_Y = "the vertical coordinate of a map"
    WEIGHT = "quadrature weights, or the sizes of cells"
    OUTPUT = "an output"
    NOISE = "the standard deviations of measurements"
    QUANTITY = "words that say which quantity a row is of"
    UNIT = "words that give a row's unit"
    SEED = "a random seed, or the number of a replicate"
    BATCH = "the batch or the iteration that a run belongs to, where each numbers its runs anew"
    REMARK = "remarks"


WEIGHT_NAMES = ("weights", "weight", "area", "cell_area", "areacella", "areacello", "volume", "cell_volume")
_RUN = r"run|sample|case|sim|simulation|reali[sz]ation|member|trial"
_NOISE_WORD = re.compile(
    r"(?:^|[\s_.(-])(?:std[ _.]?dev|sd|std|stdev|standard[ _](?:deviation|error)|sigma|\N{GREEK SMALL LETTER SIGMA}|se"
    r"|stderr|uncertainty|unc|err|error|noise)(?=$|[\s_.()-])"
)
# Each must match the whole name, in lower case.
_PATTERNS = {
    Role.ID: (
        rf"(?:{_RUN}|experiment|eval|job|design|row|file|real|instance|ens|ensemble[ _.-]?member)"
        r"[ _.-]?(?:id|no|nr|num|number|index|name|#)?\.?|id|idx|index|no\.?|nr\.?|name|label|uuid|#"
    ),
    Role.RUN_AXIS: r"number|ensemble|draws?",
    Role.ONE_RUN: rf"(?:{_RUN})[ _.#-]*\d+",
    Role.TIME: (
        r"t|t_\w+|(?:time|date|datetime|timestamp|day|week|month|year|hour|minute|second|tick|(?:time[ _]?)?step)"
        r"s?(?:[ _]\w+)?"
    ),
    Role.SURELY_TIME: r"times? ?(?:[(\[].*)?",
    Role.PLACE: (
        r"[xyzr]|[xyz][ _]?(?:coord|pos)\w*|lat|lon|latitude|longitude"
        r"|depth|height|distance|position|radius|freq\w*|wavelength"
    ),
    Role.MAP_X: r"[ni]?x(?:c|[ _][\w ]+)?|i|(?:distance|easting)(?:[ _]\w+)?",
    Role.MAP_Y: r"[ni]?[yz](?:c|[ _][\w ]+)?|j|(?:depth|elevation|height|altitude)(?:[ _]\w+)?",
    Role.WEIGHT: "|".join(WEIGHT_NAMES),
    # The default names of the Dakota toolkit's responses are among these.
    Role.OUTPUT: r"(?:response_fn|obj_fn|least_sq_term|nln_(?:in)?eq_con|outputs?|response|qoi)(?:[\W_\d].*)?",
    Role.NOISE: rf".*{_NOISE_WORD.pattern}.*",
    Role.QUANTITY: r"variable|quantity|vector|parameter|name|key",
    Role.UNIT: r"units?",
    Role.SEED: r"(?:.*[\W_]|rng|rand|random)?seed(?:[\W_]?(?:id|no|nr|number|value|\d+))?|rep|replicate|repetition",
    Role.BATCH: r"(?:ensemble|iter|iteration|batch|wave|generation)(?:[ _.-]?(?:id|no|number|name))?",
    Role.REMARK: r"(?:.*[ _])?(?:notes?|remarks?|comments?|description|status|message|info|user|author|host)",
}
# These roles are matched without the name's unit. The others keep it, so that "sample [mg]", a mass, is no id.
_COORDINATES = (Role.TIME, Role.PLACE, Role.MAP_X, Role.MAP_Y)


def has_role(name: str, role: Role) -> bool:
    """True if something of this name usually has this role.

    >>> has_role("Time (s)", Role.TIME), has_role("T", Role.TIME), has_role("n_samples", Role.RUN_AXIS)
    (True, False, True)
    """
    if name[:1] + name[-1:] == "[]":  # as NetLogo writes [run number] and [step]
        name = name[1:-1]
    if role in _COORDINATES:
        name = without_unit(name)
    if role is Role.TIME and name.partition("_")[0] == "T":  # a temperature
        return False
    if role is Role.RUN_AXIS:
        singular = re.sub(r"^(?:n|num)_?(?=...)|s$", "", fold(name))  # "n_runs" and "runs" are "run"
        if has_role(name, Role.ID) or has_role(singular, Role.ID):
            return True
    return bool(re.fullmatch(_PATTERNS[role], fold(name)))


def subject_of_noise(name: str) -> str:
    """Return what a `Role.NOISE` name is the noise of, in lower case: "flux" for "Flux_sd", and "" for "sd"."""
    return _NOISE_WORD.sub("", fold(name)).strip(" _.()-")
