"""The `bispectral` command. Each subcommand imports what it needs, and no more."""

import argparse
import dataclasses
import importlib.metadata
import os
import shlex
import signal
import sys

from bispectral._files import ReadOptions
from bispectral._support.errors import BispectralError
from bispectral._support.processes import collect_seldom
from bispectral.harness._terminal import COMMAND_VARIABLE, VALUE_FLAGS, prepare_output

_HYDRA_APPS = {"run": "config", "simulate": "simulate"}
_COMMANDS = {
    "run": ("one study: ensemble, surrogate, test, analysis and report", ["run surrogate=auto qoi=outlet_flux"]),
    "simulate": ("one flow solve, with its curves and figures", ["simulate solver=momas field=uniform"]),
    "fit": (
        "a study of runs that you already have; takes the keys of `run`",
        [
            "fit inputs.csv outputs.csv",
            "fit design.txt results/ source.quantity=velocity ensemble.test=0",
            "fit runs.nc -m source.quantity=flux,pressure",
        ],
    ),
    "predict": (
        "evaluate a saved surrogate",
        ["predict surrogate.npz new.csv -o curves.csv", "predict surrogate.npz new.xlsx -o curves.csv --band 0.9"],
    ),
    "design": (
        "write the inputs to run elsewhere, and come back with `fit`",
        ["design -o inputs.csv ensemble.size=80 'source.laws={k: {law: uniform, low: 1, high: 2}}'"],
    ),
    "suggest": (
        "write the runs that would most improve a saved surrogate",
        ["suggest surrogate.npz -n 12 -o next.csv"],
    ),
    "calibrate": (
        "the posterior of a surrogate's inputs, given measurements",
        ["calibrate surrogate.npz measured.csv noise=0.05"],
    ),
    "rerun": ("make a logged run again from its id; takes further keys", ["rerun 3f2a9c0e5b7d4e1f8a6b2c4d6e8f0a1b"]),
    "ui": ("open MLflow on the store, on loopback", ["ui", "ui --store ../other/mlruns --port 5001"]),
}


def _parser() -> argparse.ArgumentParser:
    def examples(lines: list[str]) -> dict[str, object]:
        epilog = "examples:\n" + "\n".join(f"  bispectral {line}" for line in lines)
        return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}

    parser = argparse.ArgumentParser(
        "bispectral",
        description="Uncertainty quantification of simulators with many inputs and curve- or field-valued outputs.",
        **examples([lines[0] for name, (_, lines) in _COMMANDS.items() if name not in ("design", "rerun")]),  # type: ignore[arg-type]
    )
    parser.add_argument("--version", action="version", version=importlib.metadata.version("bispectral"))
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=purpose, description=purpose, **examples(lines))  # type: ignore[arg-type]
        for name, (purpose, lines) in _COMMANDS.items()
    }
    commands["fit"].add_argument("inputs", help="a table with one row a run, or a file that holds the outputs too")
    commands["fit"].add_argument(
        "outputs", nargs="?", help="a table, a file of arrays, or a folder with one file a run"
    )
    for name in ("predict", "suggest"):
        commands[name].add_argument("model", help="a surrogate.npz")
    commands["suggest"].add_argument("-n", "--runs", type=int, required=True, help="how many")
    commands["suggest"].add_argument(
        "--posterior", metavar="SAMPLES", help="choose among the samples.csv of a calibration"
    )
    commands["suggest"].add_argument("--seed", type=int, default=0, help="of the draws (default: 0)")
    commands["predict"].add_argument("inputs", help="a table with one row a run; columns are matched by name")
    commands["predict"].add_argument(
        "--band", type=float, metavar="LEVEL", help="also write OUTPUT_lower and OUTPUT_upper"
    )
    commands["predict"].add_argument("--ids", action="store_true", help="write each run's id in a first column")
    reading = commands["predict"].add_argument_group("reading the inputs, where detection is not enough")
    for option in dataclasses.fields(ReadOptions):
        flag, words = f"--{option.name.replace('_', '-')}", option.metadata["help"]
        if option.type == bool | None:
            reading.add_argument(flag, action=argparse.BooleanOptionalAction, help=words)
        else:
            reading.add_argument(flag, type=int if option.type == int | None else str, help=words)
    for name in ("predict", "design", "suggest"):
        commands[name].add_argument("-o", "--output", required=True, help="the CSV file to write")
    commands["design"].add_argument("--config-dir", help="a folder of your own configs")
    commands["rerun"].add_argument("run_id", help="as in the run's link")
    for name in ("rerun", "ui"):
        commands[name].add_argument("--store", default="mlruns", help="the store's folder or URI (default: mlruns)")
    commands["ui"].add_argument("--port", type=int, default=5000, help="(default: 5000)")
    for name in ("fit", "design", "rerun"):
        commands[name].usage = commands[name].format_usage().removeprefix("usage: ").rstrip() + " [KEY=VALUE ...]"
    return parser


def _paths_and_keys(words: list[str], most: int) -> tuple[list[str], list[str]]:
    """The files of a command, and the rest. argparse would take a key, or the value of Hydra's flag, for the second."""
    paths: list[str] = []
    rest: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        is_key = word.startswith("-") or before in VALUE_FLAGS or "=" in word or (word[:1] == "~" and "/" not in word)
        is_path = not is_key or (before not in VALUE_FLAGS and "=" in word and os.path.exists(word))
        (paths if is_path and len(paths) < most else rest).append(word)
    return paths, rest


def _dispatch(arguments: list[str]) -> None:
    if arguments and arguments[0] in _HYDRA_APPS:
        from bispectral.harness._hydra import launch

        launch(arguments[0], _HYDRA_APPS[arguments[0]], arguments[1:])
        return
    parser = _parser()
    if arguments[:1] == ["calibrate"]:  # Hydra has its help, with the keys
        from bispectral.harness._commands import calibrate

        paths, rest = _paths_and_keys(arguments[1:], len(arguments))
        if len(paths) % 2 or not arguments[1:]:
            parser.error("calibrate needs a surrogate and its observations: calibrate MODEL OBSERVATIONS")
        calibrate(paths, rest)
        return
    given, rest = parser.parse_known_args(arguments)
    if rest and given.command in ("predict", "suggest", "ui"):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")

    from bispectral.harness import _commands

    if given.command == "fit":
        paths, rest = _paths_and_keys(arguments[1:], 2)
        if not paths:
            parser.error(f"fit needs a file of runs, and {given.inputs} is none")
        _commands.fit(paths[0], paths[-1], rest)
    elif given.command == "predict":
        options = {option.name: getattr(given, option.name) for option in dataclasses.fields(ReadOptions)}
        _commands.predict(given.model, given.inputs, given.output, given.band, options, given.ids)
    elif given.command == "design":
        _commands.write_design(given.output, rest, given.config_dir)
    elif given.command == "suggest":
        _commands.write_suggestion(given.model, given.runs, given.output, given.seed, given.posterior)
    elif given.command == "rerun":
        _commands.rerun(given.run_id, given.store, rest)
    else:
        from bispectral.harness._ui import serve

        serve(given.store, given.port)


def main() -> None:
    """Run the command in `sys.argv`. Exits with 1 after an error, and 130 after an interrupt."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch queue's stop is a Ctrl-C
    collect_seldom()
    prepare_output()
    os.environ[COMMAND_VARIABLE] = shlex.join(sys.argv[1:])
    try:
        _dispatch(sys.argv[1:])
    except BispectralError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error}. Check the path, the permissions and the free space.")
    except KeyboardInterrupt:
        print("Stopped. Finished runs are in the cache, and the same command goes on from there.", file=sys.stderr)
        sys.exit(130)
