"""A run on a simulation that takes a seed: a descent on one seed, and then averaging over fresh ones."""

from dataclasses import dataclass, field

from ..._common.arrays import Outputs
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint, Progress
from ..._contract.record import LocalModel
from ..._derivatives import Round
from ..warm_start import model_of, progress_from
from .averaging import SeededAveraging

# The descent ends once this many iterations together gain under this share of f, and of the gain so far.
RECENT_ITERATIONS = 2
SLIGHT_DECREASE = 0.02
# Or once it has spent this share of the budget, or made this many more iterations than there are variables.
DESCENT_SHARE = 0.25
SURPLUS_ITERATIONS = 8


@saved("seeded-progress")
@dataclass(slots=True)
class SeededProgress(Progress):
    """One seed's minimum is not the mean's, so the descent's own claims never count."""

    stage: Progress | SeededAveraging
    iterations: int = 0
    claim: Claim | None = None
    values: list[float] = field(default_factory=list)
    """After each iteration of the descent."""

    @classmethod
    def begin(cls, descent: Progress, context: Context) -> "SeededProgress":
        progress = cls(descent, descent.iterations, values=[descent.value()])
        progress._review(context)
        return progress

    @classmethod
    def from_model(cls, model: LocalModel, iterations: int, context: Context) -> "SeededProgress":
        if not context.oracle.noise.real:
            return cls.begin(progress_from(model, iterations, context), context)
        progress = cls(SeededAveraging.begin(model, context), iterations)
        progress._review(context)
        return progress

    @property
    def model(self) -> LocalModel:
        return self.stage.model if isinstance(self.stage, SeededAveraging) else model_of(self.stage)

    def next_round(self, context: Context) -> Round:
        return self.stage.next_round(context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        self.stage.receive(round, outputs, context)
        if isinstance(self.stage, SeededAveraging):
            self.iterations += 1
        elif self.stage.iterations > self.iterations:
            self.iterations = self.stage.iterations
            self.values.append(self.stage.value())
        self._review(context)

    def resume(self, site: EvaluatedPoint | None, context: Context) -> None:
        """Once seeds vary, one call says less than the mean does."""
        if not isinstance(self.stage, SeededAveraging):
            self.stage.resume(site, context)
        self._review(context)

    def estimate(self, context: Context) -> Estimate:
        stage = self.stage
        return stage.estimate() if isinstance(stage, SeededAveraging) else stage.estimate(context)

    def value(self) -> float:
        stage = self.stage
        return float(stage.iterate.outputs[0]) if isinstance(stage, SeededAveraging) else stage.value()

    def _review(self, context: Context) -> None:
        if not isinstance(self.stage, SeededAveraging) and self._has_descended(self.stage, context):
            self.stage = SeededAveraging.begin(model_of(self.stage), context)
        self.claim = self.stage.claim(context) if isinstance(self.stage, SeededAveraging) else None

    def _has_descended(self, descent: Progress, context: Context) -> bool:
        if descent.claim is not None or context.oracle.noise.real:
            return True
        first, last = self.values[0], self.values[-1]
        is_slight = len(self.values) > RECENT_ITERATIONS and abs(
            self.values[-1 - RECENT_ITERATIONS] - last
        ) < SLIGHT_DECREASE * min(abs(first - last), abs(last))
        is_long = len(self.values) > context.settings.n + SURPLUS_ITERATIONS
        return is_slight or is_long or context.calls_left < (1 - DESCENT_SHARE) * context.settings.budget
