"""Set up the libraries in a process that builds records, and keep their unused parts out of it.

Importing pvlib loads all of pvlib and much of scipy, and pandas loads pyarrow if it is installed.
Together those take about 80 MiB and a second, and no record needs them. Only the station's own
commands call `import_less`, so a user's Python program gets the libraries unchanged.
"""

import ctypes
import gc
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# The modules of pvlib that records are built with.
_PVLIB_MODULES = ("atmosphere", "clearsky", "irradiance", "solarposition", "spa")
# They import these for functions that the station does not call. pvlib is held to one minor
# release, and a test fails if the daemon comes to load scipy.
_SCIPY_MODULES = ("scipy", "scipy.interpolate", "scipy.linalg", "scipy.optimize")
_OBJECTS_PER_COLLECTION = 50_000  # more than the rows that one step reads
_MALLOC_BYTES = {-1: 2**27, -3: 2**25}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD in <malloc.h>


def import_less() -> None:
    """Block pyarrow, and have the parts of pvlib and scipy loaded only when they are used."""
    sys.modules.setdefault("pyarrow", None)  # type: ignore[arg-type]
    if not any(isinstance(finder, _PvlibImporter) for finder in sys.meta_path):
        sys.meta_path.insert(0, _PvlibImporter())


def tune_for_bulk_work() -> None:
    """Spend a little more memory to save time, in a command that computes many days.

    Otherwise the garbage collector keeps walking the libraries' objects, and glibc returns each
    step's arrays to the system and takes page faults to get them back.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):  # other C libraries may lack it
        for parameter, size in _MALLOC_BYTES.items():
            mallopt(parameter, size)


class _PvlibImporter(MetaPathFinder, Loader):
    """Stands in for pvlib's `__init__`, which does nothing but import every submodule."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name) if name == "pvlib" else None
        if spec:
            spec.loader = self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        import_module("pandas")  # it must not see the placeholders
        vars(module).update(
            __getattr__=_pvlib_submodule, __version__=import_module("pvlib.version").__version__
        )
        absent = [] if "scipy" in sys.modules else _SCIPY_MODULES
        sys.modules.update({name: _placeholder(name) for name in absent})
        try:
            for name in _PVLIB_MODULES:
                import_module(f"pvlib.{name}")
        finally:
            for name in absent:
                del sys.modules[name]


def _pvlib_submodule(name: str) -> ModuleType:
    if name.startswith("__") or not find_spec(f"pvlib.{name}"):
        raise AttributeError(f"module 'pvlib' has no attribute '{name}'")
    return import_module(f"pvlib.{name}")


def _placeholder(name: str) -> ModuleType:
    """Return a module whose functions import the real one when they are first called."""

    def attribute(function: str) -> ModuleType | Callable[..., Any]:
        if function.startswith("__"):
            raise AttributeError(function)
        if f"{name}.{function}" in _SCIPY_MODULES:
            return _placeholder(f"{name}.{function}")
        return partial(_call, name, function)

    module = ModuleType(name)
    vars(module).update(__getattr__=attribute, __path__=[])
    return module


def _call(module: str, function: str, /, *arguments: Any, **keywords: Any) -> Any:
    return getattr(import_module(module), function)(*arguments, **keywords)
