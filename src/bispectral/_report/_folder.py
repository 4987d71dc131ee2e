"""The folder that a study or a solve leaves."""

import contextlib
import importlib.metadata
import json
import math
import platform
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bispectral._report._csv import write_csv
from bispectral._support.atomic import atomic_write

_PACKAGES = ("bispectral", "numpy", "scipy", "scikit-learn", "numba", "joblib", "hydra-core", "mlflow", "matplotlib")


@dataclass
class RunFolder:
    """`files` are those written so far. `config` and `commit` are what they were made with."""

    path: Path
    config: str = ""
    commit: str = ""
    files: list[str] = field(default_factory=list)

    def start(self, names: Iterable[str], config: str) -> None:
        """Move earlier files of these names to .previous, so that no results mix; record the config and versions."""
        for name in ("config.yaml", "versions.json", "metrics.json", *names):
            if (self.path / name).is_file():
                (self.path / ".previous" / name).parent.mkdir(parents=True, exist_ok=True)
                (self.path / name).replace(self.path / ".previous" / name)
        self.config, self.commit = config, _code_version()
        self.write("config.yaml", config.encode())
        versions = {package: importlib.metadata.version(package) for package in _PACKAGES}
        versions |= {"python": platform.python_version(), "platform": platform.platform(), "commit": self.commit}
        self.write("versions.json", f"{json.dumps(versions, indent=2)}\n".encode())

    def file(self, name: str) -> Path:
        """Where to write the file of this name, which then counts among `files`."""
        self.files.append(name)
        return self.path / name

    def write(self, name: str, content: bytes) -> None:
        """Write a file, whole or not at all."""
        with atomic_write(self.file(name)) as file:
            file.write(content)

    def write_table(self, name: str, header: Any, rows: Any) -> None:
        """Write `name`.csv."""
        write_csv(self.file(f"{name}.csv"), header, rows)

    def write_metrics(self, metrics: Mapping[str, float]) -> None:
        """Write metrics.json, with null for what was not measured."""
        values = {key: value if math.isfinite(value) else None for key, value in metrics.items()}
        self.write("metrics.json", f"{json.dumps(values, indent=2, default=lambda value: value.item())}\n".encode())


def _code_version() -> str:
    """The commit of the checkout that this package runs from, marked if it has changes; empty for an installed one."""
    root = Path(__file__).parents[3]
    if not (root / ".git").exists():
        return ""
    with contextlib.suppress(OSError):
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        return subprocess.run(command, cwd=root, capture_output=True, text=True, check=False).stdout.strip()
    return ""
