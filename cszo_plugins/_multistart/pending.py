"""The calls that are out, and when to stop waiting for one."""

from dataclasses import dataclass, field

from .._common.saved import saved
from .messages import PendingEvaluation

# A call is overdue once this many answers per call that is out have overtaken it.
FIRST_PATIENCE = 2
# Overdue calls are remembered, oldest first, up to this many.
MOST_OVERDUE = 64


@saved("search-pending")
@dataclass(slots=True)
class Pending:
    evaluations: dict[int, PendingEvaluation] = field(default_factory=dict)
    overdue: dict[int, PendingEvaluation] = field(default_factory=dict)
    answers: int = 0
    patience: int = FIRST_PATIENCE

    def add(self, key: int, evaluation: PendingEvaluation) -> None:
        evaluation.answers_before = self.answers
        self.evaluations[key] = evaluation

    def close(self, key: int | None) -> PendingEvaluation | None:
        """Return what a call was for, if it was asked for."""
        if key in self.overdue:
            # It was slow and not lost, so wait longer from now on.
            self.patience += 1
            return self.overdue.pop(key)
        if key in self.evaluations:
            self.answers += 1
            return self.evaluations.pop(key)
        return None

    def expire(self) -> list[PendingEvaluation]:
        """Give up the calls that seem never to come back."""
        limit = self.answers - self.patience * len(self.evaluations)
        late = [key for key, evaluation in self.evaluations.items() if evaluation.answers_before < limit]
        self.overdue |= {key: self.evaluations.pop(key) for key in late}
        expired = [self.overdue[key] for key in late]
        for key in list(self.overdue)[:-MOST_OVERDUE]:
            del self.overdue[key]
        return expired
