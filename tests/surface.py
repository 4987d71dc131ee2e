"""Lists what programs may rely on, one fact a line: exported names with their arguments, flags, and config keys."""

import dataclasses
import importlib
import inspect

import yaml

from bispectral.harness._cli import _parser
from bispectral.harness._hydra import CONF
from bispectral.harness.config import flatten

PACKAGES = ("analysis", "calibration", "ensemble", "fields", "flow", "goals", "study", "surrogate")
MODULES = ["bispectral", *(f"bispectral.{name}" for name in PACKAGES)]


def arguments(name, function):
    parameters = [
        one for one in inspect.signature(function).parameters.values() if one.name != "self" and one.name[0] != "_"
    ]
    for place, one in enumerate(parameters):
        where = place if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD) else "keyword"
        plain = isinstance(one.default, str | int | float | tuple | None)
        default = "" if one.default is one.empty else f"={one.default!r}" if plain else "=..."
        yield f"{name}({where}: {one.name}{default})"


def python():
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if inspect.isfunction(value) or dataclasses.is_dataclass(value) or hasattr(value, "fit"):
                yield from arguments(name, value)
            ours = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("bispectral")]
            fields = getattr(value, "__dataclass_fields__", ())
            for member, content in (item for base in ours for item in vars(base).items()):
                if not (member.startswith("_") or member.endswith("_request") or member in fields):
                    yield f"{name}.{member}"
                    if inspect.isfunction(content) or isinstance(content, classmethod):
                        yield from arguments(f"{name}.{member}", getattr(value, member))


def flags():
    for command, parser in _parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            yield from (f"command {command} {word}" for word in action.option_strings or [action.dest.upper()])


def keys():
    for path in CONF.rglob("*.yaml"):
        name = path.relative_to(CONF).with_suffix("").as_posix()
        if "hydra" not in name:
            yield f"conf {name}"
            values = flatten(yaml.safe_load(path.read_text()))
            yield from (f"conf {name} {key}" for key in values if key != "defaults" and not key.startswith("hydra"))


def surface():
    return sorted({*python(), *flags(), *keys()})


if __name__ == "__main__":
    print(*surface(), sep="\n")
