"""The `bispectral` command. Each subcommand imports what it needs, and no more.

Some subcommands pass their arguments on to Hydra, where an *override* is a KEY=VALUE that changes the config.
"""

import argparse
import dataclasses
import importlib.metadata
import itertools
import os
import shlex
import signal
import sys
from typing import Any

from bispectral._files import ReadOptions
from bispectral._support.errors import OUT_OF_MEMORY, BispectralError
from bispectral._support.processes import reduce_garbage_collection
from bispectral.harness._terminal import COMMAND_VARIABLE, VALUE_FLAGS, prepare_output

_EXIT_OF_A_CLOSED_PIPE = 141  # as a shell reports SIGPIPE
# The commands whose arguments go straight to Hydra, with the name of each one's config.
_HYDRA_APPS = {"run": "config", "simulate": "simulate"}
# Each command's purpose and examples, for --help.
_COMMANDS = {
    "run": ("one study: ensemble, surrogate, test, analysis and report", ["run surrogate=auto qoi=outlet_flux"]),
    "simulate": ("one flow solve, with its curves and figures", ["simulate solver=momas field=uniform"]),
    "fit": (
        "a study of runs that you already have; takes the keys of `run`",
        [
            "fit inputs.csv outputs.csv",
            "fit design.txt results/ source.quantity=velocity ensemble.test=0",
            "fit coarse_inputs.csv coarse_outputs.csv fine_inputs.csv fine_outputs.csv 'costs=[1,30]'",
            "fit runs.nc -m source.quantity=flux,pressure",
        ],
    ),
    "predict": (
        "evaluate a saved surrogate",
        ["predict surrogate.npz new.csv -o curves.csv", "predict surrogate.npz new.xlsx -o curves.csv --band 0.9"],
    ),
    "serve": (
        "explore a saved surrogate in the browser, and offer it to UM-Bridge clients; on loopback",
        ["serve surrogate.npz", "serve surrogate.npz --port 4243"],
    ),
    "design": (
        "write the inputs to run elsewhere, and come back with `fit`",
        ["design -o inputs.csv ensemble.size=80 'source.laws={k: {law: uniform, low: 1, high: 2}}'"],
    ),
    "export": (
        "write the runs of a study as plain tables, which `fit` reads back",
        ["export outputs/2024-05-01/12-00-00 -o runs"],
    ),
    "suggest": (
        "write the runs that would most improve a saved surrogate",
        [
            "suggest surrogate.npz -n 12 -o next.csv",
            "suggest surrogate.npz -n 4 -o next.csv goal=optimum goal.minimize=peak",
        ],
    ),
    "calibrate": (
        "the posterior of a surrogate's inputs, given measurements",
        ["calibrate surrogate.npz measured.csv noise=0.05"],
    ),
    "rerun": ("make a logged run again from its id; takes further keys", ["rerun 3f2a9c0e5b7d4e1f8a6b2c4d6e8f0a1b"]),
    "ui": ("open MLflow on the store, on loopback", ["ui", "ui --store ../other/mlruns --port 5001"]),
}


def _help_options(examples: list[str]) -> dict[str, Any]:
    """Return the options of an `ArgumentParser` whose help ends with these examples, and takes no abbreviations."""
    epilog = "examples:\n" + "\n".join(f"  bispectral {line}" for line in examples)
    return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}


def _parser() -> argparse.ArgumentParser:
    """Return the parser of all commands. Hydra parses run, simulate and calibrate, which are here only for the help."""
    parser = argparse.ArgumentParser(
        "bispectral",
        description="Uncertainty quantification of simulators with many inputs and curve- or field-valued outputs.",
        **_help_options(
            [examples[0] for name, (_, examples) in _COMMANDS.items() if name not in ("design", "export", "rerun")]
        ),
    )
    parser.add_argument("--version", action="version", version=importlib.metadata.version("bispectral"))
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=purpose, description=purpose, **_help_options(examples))
        for name, (purpose, examples) in _COMMANDS.items()
    }

    fit = commands["fit"]
    fit.add_argument("inputs", help="a table with one row a run, or a file that holds the outputs too")
    fit.add_argument("outputs", nargs="?", help="a table, a file of arrays, or a folder with one file a run")

    predict = commands["predict"]
    predict.add_argument("model", help="a surrogate.npz")
    predict.add_argument("inputs", help="a table with one row a run; columns are matched by name")
    predict.add_argument("--band", type=float, metavar="LEVEL", help="also write OUTPUT_lower and OUTPUT_upper")
    predict.add_argument("--ids", action="store_true", help="write each run's id in a first column")
    _add_read_options(predict)

    commands["serve"].add_argument("model", help="a surrogate.npz")
    commands["serve"].add_argument("--port", type=int, default=4242, help="0 takes any free one (default: 4242)")

    suggest = commands["suggest"]
    suggest.add_argument("model", help="a surrogate.npz")
    suggest.add_argument("-n", "--runs", type=int, required=True, help="how many")
    suggest.add_argument("--posterior", metavar="SAMPLES", help="choose among the samples.csv of a calibration")
    suggest.add_argument("--level", help="of fidelity (default: the best for its cost)")
    suggest.add_argument("--seed", type=int, default=0, help="of the draws (default: 0)")

    for name in ("predict", "design", "suggest"):
        commands[name].add_argument("-o", "--output", required=True, help="the CSV file to write")
    commands["design"].add_argument("--config-dir", help="a folder of your own configs")
    commands["export"].add_argument("study", help="the folder that `run` or `fit` has left")
    commands["export"].add_argument("-o", "--output", required=True, help="the folder to write the tables to")
    commands["rerun"].add_argument("run_id", help="as in the run's link")
    for name in ("rerun", "ui"):
        commands[name].add_argument("--store", default="mlruns", help="the store's folder or URI (default: mlruns)")
    commands["ui"].add_argument("--port", type=int, default=5000, help="(default: 5000)")
    for name in ("fit", "design", "suggest", "rerun"):
        commands[name].usage = commands[name].format_usage().removeprefix("usage: ").rstrip() + " [KEY=VALUE ...]"
    return parser


def _add_read_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each field of `ReadOptions`."""
    group = parser.add_argument_group("reading the inputs, where detection is not enough")
    for option in dataclasses.fields(ReadOptions):
        flag = f"--{option.name.replace('_', '-')}"
        if option.type == bool | None:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=option.metadata["help"])
        else:
            group.add_argument(flag, type=int if option.type == int | None else str, help=option.metadata["help"])


def _split_off_paths(words: list[str], most: int) -> tuple[list[str], list[str]]:
    """Return the first `most` paths among a command's arguments, and the other arguments, which are for Hydra.

    argparse cannot do this: it would take an override, or the value of one of Hydra's flags, for an optional path.
    """
    paths: list[str] = []
    rest: list[str] = []
    for previous, word in itertools.pairwise(["", *words]):
        if previous in VALUE_FLAGS:
            is_path = False
        elif "=" in word:
            is_path = os.path.exists(word)
        else:
            deletes_a_key = word.startswith("~") and "/" not in word  # ~key is Hydra's, and ~/runs.csv is a path
            is_path = not word.startswith("-") and not deletes_a_key
        if is_path and len(paths) < most:
            paths.append(word)
        else:
            rest.append(word)
    return paths, rest


def _dispatch(arguments: list[str]) -> None:
    """Run the command that the arguments name."""
    if arguments and arguments[0] in _HYDRA_APPS:
        from bispectral.harness._hydra import launch

        launch(arguments[0], _HYDRA_APPS[arguments[0]], arguments[1:])
        return
    parser = _parser()
    if arguments[:1] == ["calibrate"]:  # not parsed here, so that --help is Hydra's, which lists the keys
        from bispectral.harness._job_commands import calibrate

        paths, rest = _split_off_paths(arguments[1:], len(arguments))
        if len(paths) % 2 or not arguments[1:]:  # the paths come in pairs; overrides alone may name the files too
            parser.error("calibrate needs a surrogate and its observations: calibrate MODEL OBSERVATIONS")
        calibrate(paths, rest)
        return
    parsed, rest = parser.parse_known_args(arguments)
    if rest and parsed.command in ("predict", "serve", "export", "ui"):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")

    from bispectral.harness import _job_commands, _table_commands, server

    if parsed.command == "fit":
        paths, rest = _split_off_paths(arguments[1:], len(arguments))
        if not paths:
            parser.error(f"fit needs a file of runs, and {parsed.inputs} is none")
        if len(paths) > 1 and len(paths) % 2:
            parser.error(
                f"fit takes inputs and outputs, or such a pair for each level of fidelity; got {len(paths)} files"
            )
        _job_commands.fit(paths * 2 if len(paths) == 1 else paths, rest)  # a single path holds both sides
    elif parsed.command == "predict":
        options = {option.name: getattr(parsed, option.name) for option in dataclasses.fields(ReadOptions)}
        _table_commands.predict(parsed.model, parsed.inputs, parsed.output, parsed.band, options, parsed.ids)
    elif parsed.command == "design":
        _table_commands.write_design(parsed.output, rest, parsed.config_dir)
    elif parsed.command == "export":
        _table_commands.export(parsed.study, parsed.output)
    elif parsed.command == "suggest":
        _table_commands.write_suggestion(
            parsed.model, parsed.runs, parsed.output, parsed.seed, parsed.posterior, parsed.level, rest
        )
    elif parsed.command == "rerun":
        _job_commands.rerun(parsed.run_id, parsed.store, rest)
    elif parsed.command == "serve":
        server.serve_surrogate(parsed.model, parsed.port)
    else:
        server.serve_store(parsed.store, parsed.port)


def main() -> None:
    """Run the command in `sys.argv`. Exits with 1 after an error, and 130 after an interrupt."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch queue's stop is a Ctrl-C
    reduce_garbage_collection()
    prepare_output()
    os.environ[COMMAND_VARIABLE] = shlex.join(sys.argv[1:])
    try:
        try:
            _dispatch(sys.argv[1:])
        finally:
            sys.stdout.flush()  # so that a closed pipe shows here, and not as Python exits
    except BispectralError as error:
        sys.exit(f"error: {error}")
    except MemoryError:
        sys.exit(f"error: {OUT_OF_MEMORY}")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_EXIT_OF_A_CLOSED_PIPE)
    except OSError as error:
        sys.exit(f"error: {error}. Check the path, the permissions and the free space.")
    except KeyboardInterrupt:
        print("Stopped. Finished runs are in the cache, and the same command goes on from there.", file=sys.stderr)
        sys.exit(130)
