"""Walking a user's folders, which may be linked to one another."""

import re
from collections.abc import Iterator
from pathlib import Path


def walk(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Yield the files and folders under `folder`, at any depth, except `__pycache__`.

    Links are followed, but not back to a folder that they lie in. The recursion keeps those folders in `above`.
    """
    above |= {folder.resolve()}
    for path in folder.iterdir():
        if path.is_file():
            yield path
        elif path.is_dir() and path.name != "__pycache__" and path.resolve() not in above:
            yield path
            yield from walk(path, above)


def files_under(path: Path) -> list[Path]:
    """Return the files under a folder in sorted order, or just `path` if it is no folder."""
    return sorted(filter(Path.is_file, walk(path))) if path.is_dir() else [path]


def glob_files(folder: Path, pattern: str) -> list[Path]:
    """Return the files under `folder` that match a glob pattern. Unlike in `Path.glob`, ** follows linked folders."""
    if "**" not in Path(pattern).parts:
        return list(filter(Path.is_file, folder.glob(pattern)))
    before, after = re.split(r"(?:^|/)\*\*(?:/|$)", Path(pattern).as_posix(), maxsplit=1)
    roots = folder.glob(before) if before else [folder]
    subfolders = []
    for root in filter(Path.is_dir, roots):
        subfolders += [root, *filter(Path.is_dir, walk(root))]
    files = [file for subfolder in subfolders for file in glob_files(subfolder, after or "*")]
    return list(dict.fromkeys(files))
