"""Any convex set that CVXPY can state."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._common.arrays import Vector
from .._common.extras import import_cvxpy
from .._common.saved import saved
from .._qp import Minimum, Program, Rows
from .base import Domain
from .conic_set import ConicSet, lock
from .cvxpy_internals import copy_model, is_discrete
from .polytope import as_dense


@saved("convex-set")
@dataclass(frozen=True, eq=False)
class ConvexSet(Domain):
    """The values of a CVXPY vector variable that satisfy a list of convex constraints.

    The constraints may involve other CVXPY variables, and `Parameter`s: the set follows their current
    values. The values of your variables are left alone. An empty set raises a `ValueError`.
    """

    variable: Any
    constraints: Sequence[Any]

    def __post_init__(self) -> None:
        cp = import_cvxpy()
        example = "try x = cvxpy.Variable(3); ConvexSet(x, [cvxpy.norm1(x) <= 1])"
        if (
            not isinstance(self.variable, cp.Variable)
            or self.variable.ndim != 1
            or self.variable.is_complex()
        ):
            raise TypeError(f"variable is {self.variable!r}, but must be a real CVXPY vector; {example}.")
        given = self.constraints
        constraints = tuple(given) if isinstance(given, (list, tuple)) else (given,)
        for constraint in constraints:
            if not isinstance(constraint, cp.Constraint):
                raise TypeError(f"A constraint is {constraint!r}, but must be one of CVXPY's; {example}.")
            if not constraint.is_dcp() or any(is_discrete(part) for part in constraint.variables()):
                raise ValueError(
                    f"CVXPY cannot show that `{constraint}` is convex, but the set must be; restate it by "
                    "the DCP rules, or pass it as a nonlinear constraint."
                )
        object.__setattr__(self, "constraints", constraints)
        self.project(np.zeros(self.variable.size))

    def __reduce__(self) -> tuple[Any, ...]:
        return ConvexSet, (self.variable, self.constraints)

    def project(self, x: Vector) -> Vector:
        return self._present_set().project(x)

    @property
    def _is_curved(self) -> bool:  # type: ignore[override]
        return self._present_set()._is_curved

    def _limits(self, n: int) -> tuple[Vector, Vector] | None:
        if self.variable.size != n:
            raise ValueError(
                f"The convex set's variable has {self.variable.size} entries, but x0 has {n}; make it "
                f"cvxpy.Variable({n})."
            )
        return self._present_set()._limits(n)

    def _rows(self, n: int) -> Rows:
        return self._present_set()._rows(n)

    def _is_bounded(self, n: int, flat: Domain | None = None) -> bool:
        return self._present_set()._is_bounded(n, flat)

    def _minimize(self, program: Program) -> Minimum | None:
        return self._present_set()._minimize(program)

    def _bend(self, x: Vector, force: Vector) -> None:
        """CVXPY needs a convex program, and one without the boundary's curvature may not be convex."""

    @cached_property
    def _parameters(self) -> list[Any]:
        return [each for part in (self.variable, *self.constraints) for each in part.parameters()]

    def _present_set(self) -> ConicSet:
        """The set at the parameters' present values, which is compiled again only if they have changed."""
        values = [_dense_value(parameter).tobytes() for parameter in self._parameters]
        with lock:
            if vars(self).get("_values") != values:
                vars(self).update(_set=ConicSet(*copy_model(self.variable, self.constraints)), _values=values)
            return vars(self)["_set"]


def _dense_value(parameter: Any) -> np.ndarray:
    value = parameter.value
    if value is None:
        raise ValueError(
            f"The CVXPY parameter {parameter.name()} has no value, but the convex set needs one; set its "
            "`value` first."
        )
    return as_dense(value)
