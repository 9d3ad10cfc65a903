"""All that relies on parts of CVXPY that its manual does not promise. A test names any that has gone."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np


def is_discrete(variable: Any) -> bool:
    return bool(variable.attributes["integer"] or variable.attributes["boolean"])


def sides_of(constraint: Any) -> list[Any]:
    return list(constraint.args)


def excess_of(constraint: Any) -> Any:
    """The left side less the right, of an equality or an inequality."""
    return constraint.expr


def copy_model(variable: Any, constraints: Sequence[Any]) -> tuple[Any, list[Any]]:
    """The same set in new variables, with constants for parameters and constraints for x's attributes."""
    import cvxpy as cp
    from cvxpy.atoms.suppfunc import SuppFuncAtom
    from cvxpy.lin_ops.lin_utils import ID_COUNTER

    # CVXPY tells objects apart by a count that starts again in each process, and these may be from another.
    ID_COUNTER.count = max(ID_COUNTER.count, *(part.id + 1 for part in (variable, *constraints)))
    x = cp.Variable(variable.size)
    variables = {variable.id: x}

    def rebuilt(node: Any) -> Any:
        if isinstance(node, (list, tuple)):
            return type(node)(map(rebuilt, node))
        if isinstance(node, cp.Parameter):
            return cp.Constant(copy.copy(node.value))
        if isinstance(node, cp.Variable):
            if node.id not in variables:
                attributes = {name: rebuilt(value) for name, value in node.attributes.items()}
                variables[node.id] = cp.Variable(node.shape, **attributes)
            return variables[node.id]
        # These two hold more than `copy` passes on.
        if isinstance(node, cp.perspective):
            return cp.perspective(*rebuilt([node.f, node.args[0], node.f_recession]))
        if isinstance(node, SuppFuncAtom):
            return node._parent(rebuilt(node.args[0]))
        return node.copy(rebuilt(node.args)) if getattr(node, "args", None) else node

    copies = rebuilt([*variable.domain, *constraints])
    if variable.attributes["sparsity"]:
        zeros = np.setdiff1d(np.arange(variable.size), variable.sparse_idx)
        copies += [x[zeros] == 0] if zeros.size else []
    return x, copies
