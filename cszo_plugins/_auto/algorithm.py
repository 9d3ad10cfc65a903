from dataclasses import dataclass, field, replace

from .._common.saved import saved
from .._contract.algorithm import Algorithm, Context, EvaluatedPoint, Progress
from .._contract.record import InverseHessian, Learnt, LocalModel
from .._derivatives.sparsity import Sparsity
from .._problem.settings import Settings
from .given_curvature import with_curvature
from .progress import AutoProgress
from .seeded.progress import SeededProgress
from .sparse_fit.progress import SparseFit, suits
from .state import SolverState
from .warm_start import model_of, progress_from


@saved("auto")
@dataclass(frozen=True, kw_only=True)
class Auto(Algorithm):
    """The default algorithm. It needs no constants, and finds and handles noise by itself.

    Args:
        seeded: the objective is a simulation that takes a seed. The calls that are compared then share one.
    """

    seeded: bool = False
    # Hints that leave the problem the same, so a checkpoint resumes with them or without.
    _curvature: InverseHessian | None = field(default=None, repr=False, compare=False)
    _sparsity: Sparsity | None = field(default=None, repr=False, compare=False)

    _is_descent = True

    def __post_init__(self) -> None:
        if not isinstance(self.seeded, bool):
            raise TypeError(
                f"seeded is {self.seeded!r}, but must be True or False; the run chooses the seeds, and "
                "its rng makes them repeatable."
            )

    @property
    def _takes_seeds(self) -> bool:
        return self.seeded

    def _validate(self, settings: Settings) -> None:
        """Any settings will do."""

    def _accept_constraints(self) -> None:
        """Any number will do."""

    def _start(self, site: EvaluatedPoint, context: Context) -> Progress:
        if self._sparsity is not None and suits(self._sparsity, site, context):
            return SparseFit.at(site, self._sparsity, context)
        descent: Progress = AutoProgress.afresh(SolverState.at(site, context), context)
        if self._curvature is not None:
            descent = with_curvature(descent, self._curvature, context)
        return SeededProgress.begin(descent, context) if self.seeded else descent

    def _learnt(self, progress: Progress) -> Learnt:
        if isinstance(progress, SparseFit):
            return progress.model()
        return progress.model if isinstance(progress, SeededProgress) else model_of(progress)

    def _start_warm(self, learnt: Learnt, iterations: int, context: Context) -> Progress:
        assert isinstance(learnt, LocalModel)
        site = EvaluatedPoint(learnt.x, learnt.outputs)
        if self._sparsity is not None and suits(self._sparsity, site, context):
            return replace(
                SparseFit.at(site, self._sparsity, context),
                typical=learnt.scale,
                start_value=learnt.start_value,
                iterations=iterations,
            )
        return (SeededProgress.from_model if self.seeded else progress_from)(learnt, iterations, context)
