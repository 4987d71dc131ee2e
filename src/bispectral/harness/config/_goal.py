"""From the section `goal` of a config to the goal that the runs are for."""

from __future__ import annotations

import functools
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispectral._support.checks import check_choice
from bispectral._support.errors import InputError
from bispectral.harness.config._calibration import QuantityKeys, SamplerKeys, observations_for
from bispectral.harness.config._schema import build, check_keys, in_section, split_by_schema

if TYPE_CHECKING:
    from bispectral.goals import Goal


def read_goal(config: dict[str, Any]) -> Goal | None:
    """Return the goal of a study's config, or None for accuracy. Raise `InputError` for a wrong key or value."""
    keys = config.get("goal", {})
    if not isinstance(keys, dict):
        raise InputError("goal is a group of settings; choose one with goal=chance, goal=optimum or goal=posterior.")
    keys = dict(keys)
    name = keys.pop("name", "accuracy")
    check_choice("goal", name, ("accuracy", "chance", "optimum", "posterior"))
    if name == "accuracy":
        if keys:
            raise InputError(f"goal.{next(iter(keys))} needs a goal; add goal=chance, goal=optimum or goal=posterior.")
        return None
    from bispectral import goals
    from bispectral.ensemble import file_digest

    if name != "posterior":
        return build("goal", keys, goals.Chance if name == "chance" else goals.Optimum)
    known = [key.name for schema in (QuantityKeys, SamplerKeys) for key in fields(schema) if key.name != "model"]
    check_keys("goal", keys, [*known, "tolerance"])
    quantity = build("goal", split_by_schema(keys, QuantityKeys)[0] | {"model": ""}, QuantityKeys)
    sampler = build("goal", split_by_schema(keys, SamplerKeys)[0], SamplerKeys)
    with in_section("goal", keys):
        goal = goals.Calibration(quantity.observations, options=vars(sampler), tolerance=keys.get("tolerance"))
    paths = [path for path in (quantity.observations, quantity.noise) if isinstance(path, str) and Path(path).is_file()]
    key = [quantity, *map(file_digest, paths)]
    return replace(goal, observations=functools.partial(_observations_of_goal, quantity), _key=key)


def _observations_of_goal(keys: QuantityKeys, model: Any) -> Any:
    """Read the goal's measurements. The reader's errors name the keys of `calibrate`, so they get a word on that."""
    try:
        return observations_for(keys, model)
    except InputError as error:
        raise InputError(
            f"{error} Under a goal, write such keys as goal.KEY. The runs so far are in the cache."
        ) from None
