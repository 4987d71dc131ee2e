"""Any program as a simulator: fill its templates in a fresh folder, start it without a shell, read its output."""

import contextlib
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bispectral._files import Choice, Curve, NoneChosenError, ReadOptions, load, read_run
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.paths import files_under, walk
from bispectral._support.processes import describe_exit, end_run, marked_environment
from bispectral._support.text import listing
from bispectral.ensemble.simulators._external import ExternalSimulator, plain_curve
from bispectral.ensemble.simulators._simulator import RunError, file_digest

# Templates are handled as bytes, so their encoding and line ends stay as they are.
_PLACEHOLDER = re.compile(rb"\{\{\s*([^{}:\r\n]+?)\s*(?::([^{}\r\n]*))?\}\}")
_LOG_BYTES = 200_000


@dataclass
class CommandSimulator(ExternalSimulator):
    """Runs `command`, then `postprocess` if given, and reads the file `output`, or what was printed if it is None.

    Each of `templates` is written to the run's folder with `{{name}}` or `{{name:.6e}}` replaced by that input's
    value, and so are the arguments. `files` are copied there as they are. The folder is made in `scratch`, and
    removed afterwards unless `keep_folders`, or the program ends well and its output cannot be used.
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
        self._scratch = self.scratch and os.path.abspath(self.scratch)
        self.identity()

    def identity(self) -> dict[str, Any]:
        # What is read here travels to the workers, so the runs use just what the cache key covers.
        self._templates, self._files = _contents(self.templates, ".template"), _contents(self.files, "")
        given = [path for path in map(_absolute, (*self.files, *self.templates)) if path.is_dir()]
        self._folders = [one.relative_to(path.parent) for path in given for one in (path, *walk(path)) if one.is_dir()]
        if self.output in self._files or self.output in self._templates:
            raise InputError(
                f"output {self.output} is also among the files; a failed run would pass it off as its own."
            )
        self._steps = [[_find_program(step[0]), *step[1:]] for step in (self.command, self.postprocess) if step]
        data = self._dependencies(word for step in self._steps for word in step if _is_program(word))
        self._identity = {
            "simulator": "command",
            "steps": [[self._watched[word] if _is_program(word) else word for word in step] for step in self._steps],
            "templates": {name: hashlib.sha256(text).hexdigest() for name, (text, _) in self._templates.items()},
            "files": {name: hashlib.sha256(content).hexdigest() for name, (content, _) in self._files.items()},
            "output": [self.output, None, None],
            "read": {},
            "depends_on": data,
        }
        return self._identity if self._stores_the_file else self._as_read()

    @property
    def _stores_the_file(self) -> bool:
        """A subclass with a `run` of its own has its result stored, which depends on how the file was read."""
        return type(self).run is CommandSimulator.run

    def _as_read(self) -> dict[str, Any]:
        read = {option: value for option, value in asdict(self.read).items() if value is not None}
        columns = [self.output, self.grid_column, self.value_column]
        return self._identity | {"output": columns, "read": read | super()._reading()}

    def _reading(self) -> dict[str, Any]:
        return self._as_read() if self._stores_the_file and self._as_read() != self._identity else {}

    def _quantity(self) -> str:
        return str(self.quantity or self.value_column or "output")

    def _earlier_identity(self) -> dict[str, Any] | None:
        return self._reading() or None

    def _pick(self, outputs: Mapping[str, Array]) -> Curve | None:
        if "file" not in outputs:
            return None if self._reading() else plain_curve(outputs["output"], outputs.get("grid"))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, Path(self.output or "what it printed").name)
            path.write_bytes(outputs["file"].tobytes())
            choice = Choice(quantity=self.quantity, grid_column=self.grid_column, value_column=self.value_column)
            try:
                return read_run(load(path, self.read, "Y"), self.read, choice)
            except InputError as error:
                error.args = (str(error).replace(f"{folder}{os.sep}", ""),)
                raise

    def check(self, names: tuple[str, ...]) -> None:
        arguments = [word for step in self._steps for word in step[1:]]
        texts = [text for text, _ in self._templates.values()] + [word.encode() for word in arguments]
        used = {match[1].decode(errors="replace") for text in texts for match in _PLACEHOLDER.finditer(text)}
        if unknown := sorted(used - set(names)):
            raise InputError(
                f"The templates use {listing(unknown)}, which source.laws lacks; declare it or mend the name."
            )
        if unused := [name for name in names if name not in used]:
            raise InputError(
                f"No template or argument uses {listing(unused)}; write {{{{{unused[0]}}}}} where it belongs."
            )
        for text in texts:
            _check_formats(text)
        for word in arguments:
            provided = word == self.output or word in self._files or word in self._templates
            if os.path.isfile(word) and not os.path.isabs(word) and not provided:
                raise InputError(
                    f"Each run has a folder of its own; list {word} under source.files, and use its bare name."
                )

    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        curve = self._pick(self._solve(inputs))
        assert curve is not None
        return {"output": curve.values} | ({"grid": curve.grid.values} if curve.grid else {})

    def _to_store(self, inputs: Mapping[str, float], everything: bool) -> dict[str, Array]:
        return self._solve(inputs) if self._stores_the_file else super()._to_store(inputs, everything)

    def _solve(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        """The bytes of the output, once they have been read."""
        stored: dict[str, Array] = {}
        if self._scratch:
            os.makedirs(self._scratch, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=self._scratch))
        keep = self.keep_folders
        try:
            for inner in self._folders:
                (folder / inner).mkdir(parents=True, exist_ok=True)
            filled = {name: (_fill(text, inputs), mode) for name, (text, mode) in self._templates.items()}
            for name, (content, mode) in (self._files | filled).items():
                (folder / name).write_bytes(content)
                (folder / name).chmod(mode)
            with self._unchanged(), (folder / "stderr.log").open("wb") as errors:
                for number, step in enumerate(self._steps, 1):
                    printed = folder / f"stdout-{number}.log"
                    self._execute([_fill(word.encode(), inputs).decode() for word in step], printed, errors)
                keep = True  # the program has done its work, which a wrong reading option must not cost
            result = folder / self.output if self.output else printed
            if not result.is_file():
                raise RunError(f"the program wrote no {self.output}")
            stored = {"file": np.frombuffer(result.read_bytes(), dtype=np.uint8)}
            with contextlib.suppress(NoneChosenError):
                self._usable(stored)
            keep = self.keep_folders
        except (RunError, InputError, OSError) as error:
            reason = str(error).replace(f"{folder}{os.sep}", "").rstrip(".")
            raise RunError(reason + f". Its files are kept in {folder}" * keep, _logs(folder), stored) from error
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)
        return stored

    def _execute(self, words: list[str], printed: Path, errors: BinaryIO) -> None:
        environment = marked_environment(printed.parent)
        with printed.open("wb") as stdout:
            process = subprocess.Popen(
                words, cwd=printed.parent, stdin=subprocess.DEVNULL, stdout=stdout, stderr=errors, env=environment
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


def _is_program(word: str) -> bool:
    return os.path.isabs(word) and os.path.isfile(word)


def _fill(text: bytes, inputs: Mapping[str, Any]) -> bytes:
    def value(match: re.Match[bytes]) -> bytes:
        try:
            return format(inputs[match[1].decode()], (match[2] or b"").decode().strip()).encode()
        except ValueError:
            raise InputError(f"{match[0].decode()} has no valid format; try one such as .6e or 12.5f.") from None

    return _PLACEHOLDER.sub(value, text)


def _check_formats(text: bytes) -> None:
    """Each must suit a number, a whole number or a word."""
    for match in _PLACEHOLDER.finditer(text):
        for value in (1.0, 1, "word"):
            with contextlib.suppress(InputError):
                _fill(match[0], {match[1].decode(): value})
                break
        else:
            _fill(match[0], {match[1].decode(): 1.0})


def _read(path: Path) -> tuple[bytes, int]:
    file_digest(path)  # for its message, should the file be unreadable
    return path.read_bytes(), path.stat().st_mode & 0o777 | 0o600


def _absolute(name: str) -> Path:
    return Path(os.path.abspath(name))


def _contents(names: list[str], ending: str) -> dict[str, tuple[bytes, int]]:
    """The bytes and the mode of these files, and of those in these folders, by their places in a run's folder."""
    found: dict[str, tuple[bytes, int]] = {}
    for path in map(_absolute, names):
        for file in files_under(path):
            place = file.relative_to(path.parent).as_posix().removesuffix(ending)
            if found.setdefault(place, content := _read(file)) != content:
                raise InputError(
                    f"{file} and another file would both be {place} in a run's folder. Rename one, or list their "
                    "folders, which keep their names."
                )
    return found


def _find_program(name: str) -> str:
    path = shutil.which(name)
    if path is None:
        raise InputError(f"Cannot find the program {name}; give its path, and check that it is executable.")
    return os.path.abspath(path)


def _logs(folder: Path) -> str:
    """The end of each log file in the folder."""
    parts = []
    for path in sorted(folder.glob("*.log")):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - _LOG_BYTES))
            parts.append(f"--- {path.name}\n{file.read().decode(errors='replace')}")
    return "\n".join(parts)
