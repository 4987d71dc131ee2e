"""Any program as a simulator: fill its templates in a fresh folder, start it without a shell, read its output.

The cache stores the bytes of the output file, so that other columns and reading options need no new runs. The
*quantity* is the one curve in that file that is studied. The *identity* is all that affects the results, and keys the
cache. A *word* is one element of a command: the program or an argument.
"""

import contextlib
import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bispectral._files import Curve, ReadOptions, Request, SeveralQuantitiesError, load, read_run
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.processes import describe_exit, end_run, marked_environment
from bispectral._support.text import listing
from bispectral.ensemble.simulators._external import ExternalSimulator, plain_curve
from bispectral.ensemble.simulators._simulator import MAX_LOG_BYTES, RunError
from bispectral.ensemble.simulators._templates import (
    check_formats,
    fill_template,
    folders_to_create,
    placeholder_names,
    read_contents,
)


@dataclass
class CommandSimulator(ExternalSimulator):
    """Runs `command`, then `postprocess` if given, and reads the file `output`, or what was printed if it is None.

    Each of `templates` is written to the run's folder with `{{name}}` or `{{name:.6e}}` replaced by that input's
    value, and so are the arguments. A random field is written there too, and `{{name}}` is its file. `files` are
    copied there as they are. The folder is made in `scratch`, and
    removed afterwards. It stays with `keep_folders`, and also if the program succeeds but its output cannot be used.
    `grid_column`, `value_column` and `read` say how the output is read.
    """

    command: list[str]
    _: KW_ONLY
    output: str | None = None
    templates: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    postprocess: list[str] = field(default_factory=list)
    grid_column: str | None = None
    value_column: str | None = None
    read: ReadOptions = field(default_factory=ReadOptions)
    scratch: str | None = None
    keep_folders: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.command, str) or not self.command:
            raise InputError("command must be a list: the program, then each argument.")
        if self.output and (Path(self.output).is_absolute() or ".." in Path(self.output).parts):
            raise InputError("output must be inside the run's folder, or runs would share it; give a relative path.")
        self._scratch = self.scratch
        if self.scratch:
            self._scratch = os.path.abspath(self.scratch)  # a worker may have another working directory
        self.identity()  # finds a missing file at once, and reads what the runs need

    def identity(self) -> dict[str, Any]:
        """Read the templates and files, and return the commands with the digests of all that they use.

        What is read here travels to the workers, so the runs use just what the cache key covers.
        """
        self._templates = read_contents(self.templates, strip_suffix=".template")
        self._files = read_contents(self.files)
        self._folders = folders_to_create([*self.files, *self.templates])
        if self.output in self._files or self.output in self._templates:
            raise InputError(
                f"output {self.output} is also among the files; a failed run would pass it off as its own."
            )
        # A step is one command, as a list of words. A word that names a file, as a program does, counts by its digest.
        self._steps = [[_find_program(step[0]), *step[1:]] for step in (self.command, self.postprocess) if step]
        data_digests = self._watch_dependencies(
            word for step in self._steps for word in step if _is_absolute_file(word)
        )
        steps = [[self._watched[word] if _is_absolute_file(word) else word for word in step] for step in self._steps]
        self._identity = {
            "simulator": "command",
            "steps": steps,
            "templates": {name: hashlib.sha256(text).hexdigest() for name, (text, _) in self._templates.items()},
            "files": {name: hashlib.sha256(content).hexdigest() for name, (content, _) in self._files.items()},
            "output": [self.output, None, None],  # `_identity_with_reading` adds the columns, and fills "read"
            "read": {},
            "depends_on": data_digests,
        }
        return self._identity if self._stores_the_file else self._identity_with_reading()

    @property
    def _stores_the_file(self) -> bool:
        """True if the cache stores the output file itself.

        A subclass with a `run` of its own has that result stored instead, which depends on how the file was read.
        """
        return type(self).run is CommandSimulator.run

    def _identity_with_reading(self) -> dict[str, Any]:
        """Return the identity with the reading options added, for a cache that stores curves and not files."""
        read = {option: value for option, value in asdict(self.read).items() if value is not None}
        columns = [self.output, self.grid_column, self.value_column]
        return self._identity | {"output": columns, "read": read | super()._reading_options()}

    def _reading_options(self) -> dict[str, Any]:
        """Return the whole identity with its reading options, if any is set and the cache's key leaves them out."""
        if not self._stores_the_file:
            return {}
        with_reading = self._identity_with_reading()
        return {} if with_reading == self._identity else with_reading

    def _quantity_name(self) -> str:
        return str(self.quantity or self.value_column or "output")

    def _version_1_identity(self) -> dict[str, Any] | None:
        """Return the identity with its reading options, or None without any. Caches of version 1 were keyed so."""
        return self._reading_options() or None

    def _extract_quantity(self, outputs: Mapping[str, Array]) -> Curve | None:
        """Read the requested quantity from the stored bytes of the output file, by way of a temporary file.

        If a curve was stored and not the file, return that curve, or None if there are reading options to apply.
        """
        if "file" not in outputs:  # a curve was stored, which cannot be read again with other options
            if self._reading_options():
                return None
            return plain_curve(outputs["output"], outputs.get("grid"))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, Path(self.output or "what it printed").name)
            path.write_bytes(outputs["file"].tobytes())
            choice = Request(quantity=self.quantity, grid_column=self.grid_column, value_column=self.value_column)
            try:
                return read_run(load(path, self.read, "Y"), self.read, choice)  # "Y": a workbook's sheet of outputs
            except InputError as error:
                error.args = (
                    str(error).replace(f"{folder}{os.sep}", ""),
                )  # the temporary folder means nothing to the user
                raise

    def check(self, names: tuple[str, ...]) -> None:
        """Raise `InputError` unless the placeholders match the inputs, and every run can find its arguments' files."""
        arguments = [word for step in self._steps for word in step[1:]]
        texts = [text for text, _ in self._templates.values()] + [word.encode() for word in arguments]
        used = {name for text in texts for name in placeholder_names(text)}
        if unknown := sorted(used - set(names)):
            raise InputError(
                f"The templates use {listing(unknown)}, which source.laws lacks; declare it or mend the name."
            )
        if unused := [name for name in names if name not in used and name not in self._fields]:
            raise InputError(
                f"No template or argument uses {listing(unused)}; write {{{{{unused[0]}}}}} where it belongs."
            )
        for text in texts:
            check_formats(text)
        for word in arguments:
            provided = word == self.output or word in self._files or word in self._templates
            if os.path.isfile(word) and not os.path.isabs(word) and not provided:
                raise InputError(
                    f"Each run has a folder of its own; list {word} under source.files, and use its bare name."
                )

    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        """Run the program, and return the requested quantity as "output", with its "grid" if it has one."""
        curve = self._extract_quantity(self._run_in_fresh_folder(inputs))
        assert curve is not None
        if curve.grid is None:
            return {"output": curve.values}
        return {"output": curve.values, "grid": curve.grid.values}

    def _outputs_to_cache(self, inputs: Mapping[str, float], keep_all: bool) -> dict[str, Array]:
        """Make one run, and return its output file, or what a subclass's own `run` gives."""
        if self._stores_the_file:
            return self._run_in_fresh_folder(inputs)
        return super()._outputs_to_cache(inputs, keep_all)

    def _run_in_fresh_folder(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        """Run the commands, check that their output can be read, and return its bytes as {"file": array}.

        A failure raises `RunError`, with the ends of the logs, and with the bytes if there are any.
        """
        stored: dict[str, Array] = {}
        if self._scratch:
            os.makedirs(self._scratch, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=self._scratch))
        keep_folder = self.keep_folders
        try:
            inputs = self._write_input_files(folder, inputs)
            with self._files_unchanged(), (folder / "stderr.log").open("wb") as stderr:
                for number, step in enumerate(self._steps, 1):
                    stdout_path = folder / f"stdout-{number}.log"
                    words = [fill_template(word.encode(), inputs).decode() for word in step]
                    self._execute(words, stdout_path, stderr)
                keep_folder = True  # the program has done its work, which a wrong reading option must not cost
            output_path = folder / self.output if self.output else stdout_path
            if not output_path.is_file():
                raise RunError(f"the program wrote no {self.output}")
            stored = {"file": np.frombuffer(output_path.read_bytes(), dtype=np.uint8)}
            with contextlib.suppress(
                SeveralQuantitiesError
            ):  # several quantities with none requested is no fault of the run
                self._checked_quantity(stored)
            keep_folder = self.keep_folders
        except (RunError, InputError, OSError) as error:
            reason = str(error).replace(f"{folder}{os.sep}", "").rstrip(".")
            if keep_folder:
                reason += f". Its files are kept in {folder}"
            raise RunError(reason, _log_tails(folder), stored) from error
        finally:
            if not keep_folder:
                shutil.rmtree(folder, ignore_errors=True)
        return stored

    def _write_input_files(self, folder: Path, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """Write the `files`, the filled `templates` and any fields to a run's folder, with subfolders and permissions.

        Return the inputs as placeholders take them, where a field stands for the name of its file.
        """
        inputs = dict(inputs) | {name: law.write(inputs[name], folder, name) for name, law in self._fields.items()}
        for subfolder in self._folders:
            (folder / subfolder).mkdir(parents=True, exist_ok=True)
        filled = {name: (fill_template(text, inputs), mode) for name, (text, mode) in self._templates.items()}
        for name, (content, mode) in (self._files | filled).items():
            if name not in map(inputs.get, self._fields):  # a field's file replaces one of its name, such as its mesh
                (folder / name).write_bytes(content)
                (folder / name).chmod(mode)
        return inputs

    def _execute(self, words: list[str], stdout_path: Path, stderr: BinaryIO) -> None:
        """Run one command in the folder of `stdout_path`; raise `RunError` if it fails or passes the time limit."""
        environment = marked_environment(stdout_path.parent)
        with stdout_path.open("wb") as stdout:
            process = subprocess.Popen(
                words, cwd=stdout_path.parent, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, env=environment
            )
        try:
            code = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            raise RunError(f"no result within {self.timeout:g} s") from None
        finally:
            if process.poll() is None:
                end_run(process.pid, environment)
                process.wait()
        if code:
            raise RunError(f"{Path(words[0]).name} {describe_exit(code)}")


def _is_absolute_file(word: str) -> bool:
    """True if a word of a command is the absolute path of a file, such as the program or a script."""
    return os.path.isabs(word) and os.path.isfile(word)


def _find_program(name: str) -> str:
    """Return the absolute path of a program, which may be named by a path or be on PATH."""
    path = shutil.which(name)
    if path is None:
        raise InputError(f"Cannot find the program {name}; give its path, and check that it is executable.")
    return os.path.abspath(path)


def _log_tails(folder: Path) -> str:
    """Return the end of each log file in the folder, under its name."""
    parts = []
    for path in sorted(folder.glob("*.log")):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - MAX_LOG_BYTES))
            parts.append(f"--- {path.name}\n{file.read().decode(errors='replace')}")
    return "\n".join(parts)
