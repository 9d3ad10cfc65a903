"""Between a Nevergrad parametrization and the search's flat vector of values."""

from collections.abc import Callable, Iterator
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.ops.constraints import Constraint
from nevergrad.parametrization.choice import BaseChoice

from cszo_plugins.hosts import (
    Proposal,
    Space,
    Vector,
)

from . import _private as private
from ._leaves import Leaf

Path = tuple[Any, ...]


class Layout:
    def __init__(self, parametrization: Any) -> None:
        self._root = parametrization
        self._leaves: dict[Path, Leaf] = {}
        size = 0
        for path, data, choice in _data(parametrization, (), used_only=False):
            self._leaves[path] = Leaf.of(data, size, choice)
            size = self._leaves[path].part.stop
        self.space = Space.of([leaf.dimension for leaf in self._leaves.values()])
        self.takes_steps = not any(leaf.is_opaque for leaf in self._leaves.values())
        self._scratch = parametrization.spawn_child()
        self._repairs = _strip_repairs(self._scratch)
        self.has_constraints = bool(self._repairs) or not parametrization.can_skip_constraints()

    def start(self) -> Vector:
        child = self._root.spawn_child()
        _strip_repairs(child)
        with ng.p.helpers.deterministic_sampling(child):
            return self.read(child, used_only=False)

    def read(self, candidate: Any, *, used_only: bool = True) -> Vector:
        """A candidate's values, with NaN for those inside the options that it did not choose."""
        values = np.full(self.space.size, np.nan)
        for path, data, _ in _data(candidate, (), used_only=used_only):
            leaf = self._leaves[path]
            values[leaf.part] = leaf.read(data)
        return values

    def candidate(self, values: Vector) -> Any:
        return self._written(self._root.spawn_child(), values)

    def admits(self, values: Vector) -> bool:
        """Whether the cheap constraints hold. One scratch copy serves, as spawning costs far more."""
        scratch = self._written(self._scratch, values)
        if any(np.any(repair.function(*part.args, **part.kwargs)) for part, repair in self._repairs):
            return False
        return bool(scratch.satisfies_constraints())

    def stepped_value(self, candidate: Any, proposal: Proposal) -> Any:
        """The candidate's value, with the proposal's complex numbers for its continuous parameters."""

        def of_leaf(path: Path, data: Any) -> Any:
            leaf = self._leaves[path]
            if leaf.is_integer:
                return data.value
            if isinstance(data, ng.p.Scalar):
                return proposal.argument(leaf.part.start)
            return proposal.argument(leaf.part).reshape(leaf.shape)

        return _assemble(candidate, (), of_leaf)

    def _written(self, child: Any, values: Vector) -> Any:
        for path, data, _ in _data(child, (), used_only=False):
            leaf = self._leaves[path]
            if not np.isnan(values[leaf.part]).any():
                leaf.write(data, values)
        return child


def _strip_repairs(parameter: Any) -> list[tuple[Any, Constraint]]:
    """Take off, and return, the layers that would move a point to where their constraint holds."""
    layers = private.layers(parameter)
    own = [(parameter, layers.pop())] if isinstance(layers[-1], Constraint) else []
    return own + [repair for _, part in _parts(parameter) for repair in _strip_repairs(part)]


def _parts(parameter: Any) -> list[tuple[Any, Any]]:
    """What a container or a choice holds, with the keys, in Nevergrad's order."""
    if isinstance(parameter, ng.p.Dict):
        return [(key, parameter[key]) for key in sorted(parameter)]
    if isinstance(parameter, BaseChoice):
        return list(enumerate(parameter.choices))
    return list(enumerate(parameter)) if isinstance(parameter, ng.p.Tuple) else []


def _data(parameter: Any, path: Path, *, used_only: bool) -> Iterator[tuple[Path, Any, Any]]:
    """Each array or scalar in Nevergrad's order, with the choice whose indices it is, if any."""
    if isinstance(parameter, ng.p.Data):
        yield path, parameter, None
    elif isinstance(parameter, BaseChoice):
        for index in sorted(set(parameter.indices.value.tolist())) if used_only else range(len(parameter)):
            yield from _data(parameter.choices[index], (*path, index), used_only=used_only)
        yield (*path, "indices"), parameter.indices, parameter
    else:
        for key, part in _parts(parameter):
            yield from _data(part, (*path, key), used_only=used_only)


def _assemble(parameter: Any, path: Path, of_leaf: Callable[[Path, Any], Any]) -> Any:
    if isinstance(parameter, ng.p.Data):
        return of_leaf(path, parameter)
    if isinstance(parameter, BaseChoice):
        chosen = [
            _assemble(parameter.choices[i], (*path, i), of_leaf) for i in parameter.indices.value.tolist()
        ]
        return tuple(chosen) if private.is_repeated(parameter) else chosen[0]
    if isinstance(parameter, ng.p.Dict):
        return {key: _assemble(part, (*path, key), of_leaf) for key, part in parameter.items()}
    if isinstance(parameter, ng.p.Tuple):
        return tuple(_assemble(part, (*path, index), of_leaf) for index, part in enumerate(parameter))
    return parameter.value
