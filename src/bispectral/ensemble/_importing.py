"""Finding and importing a user's function, named as `module:function` or `file.py:function`."""

import ast
import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bispectral._errors import InputError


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
