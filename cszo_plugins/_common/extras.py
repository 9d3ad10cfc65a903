"""Importing an optional dependency when it is first needed."""

from typing import Any


def import_cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError as error:
        raise ImportError(
            "ConvexSet and estimates of tau need CVXPY, which is the `cvxpy` extra: "
            'run `pip install ".[cvxpy]"` in a clone of cszo-plugins.'
        ) from error
    return cvxpy
