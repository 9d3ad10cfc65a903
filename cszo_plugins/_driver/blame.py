"""Whether an error at a complex point is the user's to see, once complex steps have passed their check."""

import numpy as np

from .._engine.engine import Engine
from .._evaluation.answers import Answers
from .._lifting import strip
from .evaluators import Evaluator


def repeat_failed_call(
    engine: Engine, ticket: int, answers: Answers, evaluate: Evaluator, *, is_one_batch: bool
) -> int | None:
    """Return the calls that it took to show that the complex point is at fault, or None if it is not.

    NumPy orders complex numbers by both parts, so on the bound x = 1 a guard such as `x > 1` is true.
    """
    rest = engine.points_of(ticket)[len(answers.values) :]
    suspects = rest if is_one_batch else rest[:1]
    real = np.unique(strip(suspects).real, axis=0)
    calls = len(real) + len(suspects)
    if calls > engine.spare_calls():
        # If the fault is the user's, the real call that ends the run shows it.
        return 0
    if (error := evaluate(real, False).error) is not None:
        answers.error = error
        return None
    # An error that does not come again, such as a lost connection, has nothing to do with the point.
    return None if evaluate(suspects, True).error is None else calls
