"""Stand-ins for the private modules that old pickles name, so that pickle finds them.

Importing this module appends a finder to `sys.meta_path`, which answers only for paths given to `retire`.
"""

import pkgutil
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

_RETIRED: dict[str, dict[str, Any]] = {}


class StandIn:
    """Takes the place of a retired class, and keeps what was pickled.

    A dataclass's fields become attributes, with or without slots. A named tuple's are in `arguments`.
    """

    arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any) -> Self:
        instance = super().__new__(cls)
        instance.arguments = arguments
        return instance

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, list):
            # A frozen dataclass with slots pickles its values without their names.
            self.arguments = tuple(state)
            return
        for part in state if isinstance(state, tuple) else [state]:
            vars(self).update(part or {})


def retire(module: str, **names: Any) -> None:
    """Make `module.name` importable for each name: an object, or its present path as "module:name".

    If the module still exists, it must have been imported, and its own names come first.
    """
    _RETIRED.setdefault(module, {}).update(names)
    parent = module.rpartition(".")[0]
    if "." in parent:
        retire(parent)
    if names and module in sys.modules:
        _FINDER.exec_module(sys.modules[module])


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _RETIRED else None

    def exec_module(self, module: ModuleType) -> None:
        names = _RETIRED[module.__name__]

        def find(name: str) -> Any:
            if name not in names:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return pkgutil.resolve_name(names[name]) if isinstance(names[name], str) else names[name]

        vars(module)["__getattr__"] = find


_FINDER = _Finder()
# Last, so that it is asked only for modules that do not exist.
sys.meta_path.append(_FINDER)
