"""Running the examples of a page of the docs, in their order and in one folder.

A block with a title is a file, and is written. A `bash` or `python` block is run. A `text output` block quotes lines
that the block before it prints: each must be among them, up to the digits of its numbers.
"""

import re
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

BLOCK = re.compile(r"^```(\w+)(.*)\n((?s:.*?))^```", re.MULTILINE)
_NUMBER = re.compile(r"-?\d[\d,.]*(e[+-]?\d+)?")


class Block(NamedTuple):
    """A fenced block: its language, the words after that, and its text."""

    language: str
    marks: str
    text: str


def blocks(page: Path) -> list[Block]:
    """Return the fenced blocks of a page."""
    return [Block(*parts) for parts in BLOCK.findall(page.read_text(encoding="utf-8"))]


def _without_digits(text: str) -> list[str]:
    """Return the lines of a text, with a sign in place of each number."""
    return [" ".join(_NUMBER.sub("#", line).split()) for line in text.splitlines()]


def run_examples(page: Path, folder: Path, python: Sequence[str], env: Mapping[str, str]) -> Iterator[str]:
    """Run a page's examples in `folder`, and yield what each prints. Raise `AssertionError` if one fails or differs."""
    runners, printed = {"bash": ["bash", "-euc"], "python": [*python, "-c"]}, ""
    for language, marks, text in blocks(page):
        if title := re.search(r'title="(.+?)"', marks):
            (folder / title[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / title[1]).write_text(text, encoding="utf-8")
        elif language in runners:
            done = subprocess.run([*runners[language], text], cwd=folder, env=env, capture_output=True, text=True)
            assert done.returncode == 0, f"{page}:\n{text}{done.stdout}{done.stderr}"
            printed = done.stdout
            yield printed
        elif marks.strip() == "output":
            missing = set(_without_digits(text)) - {"", *_without_digits(printed)}
            assert not missing, f"{page} quotes lines that are not printed: {missing}\n{printed}"
