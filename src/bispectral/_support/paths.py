"""Walking a user's folders, which may be linked to one another."""

import re
from collections.abc import Iterator
from pathlib import Path


def walk(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """The files and folders under one. Links are followed, but not back to a folder that they lie in."""
    above |= {folder.resolve()}
    for path in folder.iterdir():
        if path.is_file():
            yield path
        elif path.is_dir() and path.name != "__pycache__" and path.resolve() not in above:
            yield path
            yield from walk(path, above)


def files_under(path: Path) -> list[Path]:
    """The files of a folder in a fixed order, or the file itself."""
    return sorted(filter(Path.is_file, walk(path))) if path.is_dir() else [path]


def matching(folder: Path, pattern: str) -> list[Path]:
    """The files that match a pattern, in which ** stands for any folders, linked ones too."""
    if "**" not in Path(pattern).parts:
        return list(filter(Path.is_file, folder.glob(pattern)))
    before, after = re.split(r"(?:^|/)\*\*(?:/|$)", Path(pattern).as_posix(), maxsplit=1)
    roots = [root for root in (folder.glob(before) if before else [folder]) if root.is_dir()]
    within = [place for root in roots for place in (root, *filter(Path.is_dir, walk(root)))]
    return list(dict.fromkeys(file for place in within for file in matching(place, after or "*")))
