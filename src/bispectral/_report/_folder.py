"""The folder of results that a study, a calibration or a solve leaves, with a record of how they were made."""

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

# The packages whose versions go into versions.json.
_PACKAGES = ("bispectral", "numpy", "scipy", "scikit-learn", "numba", "joblib", "hydra-core", "mlflow", "matplotlib")


@dataclass
class RunFolder:
    """A folder of results at `path`. Call `start` before writing to it.

    `files` lists the files written so far, relative to `path`. `config` is the YAML text that they were made with.
    `commit` is the git commit of this package, if it runs from a checkout.
    """

    path: Path
    config: str = ""
    commit: str = ""
    files: list[str] = field(default_factory=list)

    def start(self, names: Iterable[str], config: str) -> None:
        """Move earlier files of these names to .previous, so that no results mix; record the config and versions."""
        for name in ("config.yaml", "versions.json", "metrics.json", *names):
            earlier, backup = self.path / name, self.path / ".previous" / name
            if earlier.is_file():
                backup.parent.mkdir(parents=True, exist_ok=True)
                earlier.replace(backup)
        self.config = config
        self.commit = _git_commit()
        self.write("config.yaml", config.encode())
        versions = {package: importlib.metadata.version(package) for package in _PACKAGES}
        versions |= {"python": platform.python_version(), "platform": platform.platform(), "commit": self.commit}
        self.write("versions.json", f"{json.dumps(versions, indent=2)}\n".encode())

    def file(self, name: str) -> Path:
        """Add `name` to `files`, and return the path at which the caller is to write it."""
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


def _git_commit() -> str:
    """Return the commit that this package runs from, with "-dirty" if it has changes; empty outside a git checkout."""
    root = Path(__file__).parents[3]  # above src/bispectral/_report
    if not (root / ".git").exists():
        return ""
    with contextlib.suppress(OSError):
        # With every tag excluded, this prints the full hash.
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        return subprocess.run(command, cwd=root, capture_output=True, text=True, check=False).stdout.strip()
    return ""
