"""Finding and importing a user's function, named as `module:function` or `file.py:function`."""

import ast
import importlib
import importlib.util
import sys
import sysconfig
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from bispectral._support.errors import InputError


def locate(target: str, folder: Path) -> tuple[Path, str, str]:
    """The folder to import from, the module and the attribute."""
    module, _, attribute = target.rpartition(":")
    if not module or not attribute:
        raise InputError(f"{target!r} names no function; write module:function, or path/to/file.py:function.")
    if not module.endswith(".py"):
        return folder, module, attribute
    path = folder / module
    if not path.is_file():
        raise InputError(f"There is no file {module}; give its path from the working directory.")
    return path.parent, path.stem, attribute


def import_function(target: str, folder: Path) -> Callable[..., Any]:
    """Import it, with its own folder first on the search path."""
    root, name, attribute = locate(target, folder)
    sys.path.insert(0, str(root))
    path = _local_file(root, name)
    if path is None or "." in name or path.name == "__init__.py":
        module = importlib.import_module(name)
    else:  # by its path, in case a module of that name is loaded already
        spec = importlib.util.spec_from_file_location(name if name not in sys.modules else f"_user_{name}", path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    function = getattr(module, attribute, None)
    if not callable(function):
        raise InputError(f"{name} has no function {attribute}; check the name after the colon.")
    return function


def own_files(modules: Iterable[Any], target: str, folder: Path) -> list[str]:
    """The files of those modules that lie under `folder` or beside the function, and are no installed library."""
    homes = (folder.resolve(), locate(target, folder)[0].resolve())
    libraries = [path.resolve() for path in (*map(Path, sysconfig.get_paths().values()), Path(__file__).parents[2])]
    libraries = [path for path in libraries if not any(home.is_relative_to(path) for home in homes)]
    files = {Path(name).resolve() for module in modules if isinstance(name := vars(module).get("__file__"), str)}
    return sorted(
        str(file)
        for file in files
        if file.is_file()
        and not any(map(file.is_relative_to, libraries))
        and any(file.is_relative_to(home) and not _is_tucked_away(file.relative_to(home)) for home in homes)
    )


def _is_tucked_away(path: Path) -> bool:
    return any(part.startswith(".") or part.endswith("-packages") for part in path.parts)


def source_files(target: str, folder: Path) -> list[Path]:
    """The function's file, and all that it imports from beside it or from `folder`. Nothing is run to find them."""
    root, name, _ = locate(target, folder)
    candidates = (root, *map(Path, sys.path))
    home = next((place for place in candidates if _local_file(place, name)), None)
    if home is None:  # compiled, or installed in editable mode
        try:
            spec = importlib.util.find_spec(name)
        except (ImportError, ValueError):
            spec = None
        if spec is None:
            raise InputError(f"Cannot find the module {name}; install it, or give its file as path/to/file.py.")
        return [Path(spec.origin)] if spec.origin and spec.has_location else []
    found: dict[Path, None] = {}
    queue = [name]
    while queue:
        module = queue.pop()
        # Other packages in the same site-packages are libraries, not the user's model.
        places = [root, folder, *([home] if module.split(".")[0] == name.split(".")[0] else [])]
        path = next(filter(None, (_local_file(place, module) for place in places)), None)
        if path and path not in found:
            found[path] = None
            queue += _imports(path, module)
    return sorted(found)


def _local_file(root: Path, module: str) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((path for path in (base / "__init__.py", Path(f"{base}.py")) if module and path.is_file()), None)


def _imports(path: Path, module: str) -> list[str]:
    package = module.split(".") if path.name == "__init__.py" else module.split(".")[:-1]
    try:
        tree = ast.parse(path.read_bytes())
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}. Mend the file.") from None
    names = [module.rpartition(".")[0]]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parts = package[: len(package) - node.level + 1] if node.level else []
            parts += [node.module] if node.module else []
            names += [".".join(parts), *(".".join([*parts, alias.name]) for alias in node.names)]
    return names
