"""Noticing that a run's own processes compute another objective than the caller's process would.

They import modules afresh, so they miss whatever the caller has assigned to a module's variables.
"""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Points
from .._engine.engine import Engine
from .._engine.warm_start import record_of
from .._evaluation.answers import Answers
from .._lifting import is_lifted
from .._storage.journal import Entry
from .._storage.witness import Witness
from .evaluators import Evaluator

# A solver that is warm-started in one process and not in another may differ by this share of its values.
SLACK = 1e-6


@dataclass
class HomeCheck:
    """Repeats the first and the last call here, since two objectives may well agree at one point.

    It waits until the run has ended: the noise is known then, and a call here may leave the objective
    holding something that cannot be sent to a worker.
    """

    at_home: Evaluator
    on_workers: Evaluator
    first: Witness | None = None
    latest: Witness | None = None

    def noted_call(self, points: Points, at_complex_points: bool) -> Answers:
        answers = self.on_workers(points, at_complex_points)
        self.note(points, answers)
        return answers

    def note(self, points: Points, answers: Answers) -> None:
        if answers.error is not None:
            return
        outputs = Entry.of(answers).last_outputs()
        if np.isfinite(outputs).all():
            self.latest = Witness(np.array(points[-1]), is_lifted(points), outputs)
            self.first = self.first or self.latest

    def compare(self, engine: Engine) -> None:
        if self.first is None or self.latest is None:
            return
        first, record = self.first, record_of(engine)
        for witness, other in ((first, self.latest), (self.latest, first)):
            # An objective that makes a folder for each point cannot take one twice, so the call is made one
            # rounding step away. The very point is tried only if that disagrees, as it would at a jump.
            beside, n = witness.point.copy(), engine.settings.n
            beside.real[:n] = np.nextafter(beside.real[:n], other.point.real[:n])
            tries = witness._replace(point=beside), witness
            if all(each.objection(self.at_home, first, record, SLACK) for each in tries):
                raise RuntimeError(
                    "The objective or a constraint has another value in a worker process than in this one, "
                    f"at x = {witness.point.real}, so the run solved another problem. Workers import modules "
                    "afresh, and miss values that were assigned to a module's variables. Pass such values "
                    "in args, or use workers=1 or a ThreadPoolExecutor."
                )
