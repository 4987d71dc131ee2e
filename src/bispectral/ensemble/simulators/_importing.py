"""Finding and importing a user's function, and finding the source files on which it depends.

A `target` names the function, as `module:function` or `file.py:function`. `folder` is the study's working directory.
"""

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
    """Return the folder from which to import the target, the name of its module, and the name of its function."""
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
    """Import and return the target function. Its folder is put first on `sys.path`, and stays there."""
    root, name, attribute = locate(target, folder)
    sys.path.insert(0, str(root))
    path = _module_file(root, name)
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


def user_files(modules: Iterable[Any], target: str, folder: Path) -> list[str]:
    """Return the sorted paths of the modules that are the user's own code.

    Those lie under `folder` or under the target's folder, and are no part of an installed library or of this package.
    """
    user_folders = (folder.resolve(), locate(target, folder)[0].resolve())
    libraries = [path.resolve() for path in (*map(Path, sysconfig.get_paths().values()), Path(__file__).parents[2])]
    # A library folder that contains the user's folder, as /usr may, would exclude every file, and so is ignored.
    libraries = [path for path in libraries if not any(root.is_relative_to(path) for root in user_folders)]

    def is_user_file(file: Path) -> bool:
        if not file.is_file() or any(map(file.is_relative_to, libraries)):
            return False
        roots = filter(file.is_relative_to, user_folders)
        return any(not _is_hidden_or_installed(file.relative_to(root)) for root in roots)

    names = [vars(module).get("__file__") for module in modules]
    files = {Path(name).resolve() for name in names if isinstance(name, str)}
    return sorted(str(file) for file in files if is_user_file(file))


def _is_hidden_or_installed(path: Path) -> bool:
    """True if a relative path passes through a hidden name, such as .venv, or through site- or dist-packages."""
    return any(part.startswith(".") or part.endswith("-packages") for part in path.parts)


def source_files(target: str, folder: Path) -> list[Path]:
    """Return the target's file, and all that it imports from its own package, from beside it or from `folder`.

    The files are found by parsing their import statements, and none of them is run. A target with no source file on the
    search path, such as a compiled module, gives just its own file, if it has one.
    """
    root, name, _ = locate(target, folder)
    search_path = (root, *map(Path, sys.path))
    package_root = next((place for place in search_path if _module_file(place, name)), None)
    if package_root is None:
        return _installed_file(name)
    files: set[Path] = set()
    to_visit = [name]
    while to_visit:
        module = to_visit.pop()
        places = [root, folder]
        # The target's package may lie in site-packages. The other packages there are libraries, not the user's model.
        if module.split(".")[0] == name.split(".")[0]:
            places.append(package_root)
        path = next(filter(None, (_module_file(place, module) for place in places)), None)
        if path and path not in files:
            files.add(path)
            to_visit += _imported_names(path, module)
    return sorted(files)


def _installed_file(module: str) -> list[Path]:
    """Return the file, if any, of a module with no source on `sys.path`: a compiled or an editable one."""
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        raise InputError(f"Cannot find the module {module}; install it, or give its file as path/to/file.py.")
    return [Path(spec.origin)] if spec.origin and spec.has_location else []


def _module_file(root: Path, module: str) -> Path | None:
    """Return the source file under `root` of a module or package with this dotted name, or None if there is none."""
    if not module:
        return None
    base = root.joinpath(*module.split("."))
    return next(filter(Path.is_file, (base / "__init__.py", Path(f"{base}.py"))), None)


def _imported_names(path: Path, module: str) -> list[str]:
    """Return the name of the parent package of `module`, and the absolute names that its file `path` may import.

    `from a import b` gives both a and a.b, since b may be a module.
    """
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
            # `level` counts the leading dots: one is this package, and each further dot goes up by one.
            parts = package[: len(package) - node.level + 1] if node.level else []
            if node.module:
                parts.append(node.module)
            names += [".".join(parts), *(".".join([*parts, alias.name]) for alias in node.names)]
    return names


def user_function(key: str, target: str) -> Any:
    """Import the function `target` from the working directory; if that fails, raise an `InputError` about `key`."""
    try:
        return import_function(target, Path.cwd())
    except Exception as error:
        raise InputError(f"{key}: cannot import {target} ({error}).") from None
