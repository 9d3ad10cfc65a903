"""From a test that has fired to a claim. A minimum is first tested by calls further out."""

from dataclasses import dataclass

from ..._common.arrays import Matrix, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Expectation
from ..._contract.status import Criterion, Status
from ..state import Iterate, SolverState
from .certificate import Certificate
from .conclusion import conclude
from .distant_probe import DistantProbe
from .inflection_probe import InflectionProbe
from .plateau_probe import PlateauProbe
from .restoration import restored

FarProbe = DistantProbe | PlateauProbe | InflectionProbe


@saved("ending")
@dataclass(slots=True)
class Ending:
    called: Iterate | None = None
    """The latest iterate whose outputs are those of a real call, which the final check need not repeat."""
    has_looked_ahead: bool = False

    def note_iterate(self, state: SolverState, *, is_called: bool) -> None:
        self.called = state.iterate if is_called and state.stencil is None else None

    def next_task(
        self,
        certificate: Certificate | None,
        state: SolverState,
        context: Context,
        done: FarProbe | None = None,
    ) -> FarProbe | Claim:
        """`done` is the probe that has just found no lower point."""
        assert certificate is not None
        if isinstance(done, DistantProbe):
            return self._claim(certificate, done, state, context)
        if certificate.status is not Status.CONVERGED:
            return self._claim(certificate, None, state, context)
        may_look_ahead = not (certificate.is_superlinear or self.has_looked_ahead)
        if may_look_ahead and (ahead := InflectionProbe.ahead(state, context)) is not None:
            self.has_looked_ahead = True
            return ahead
        state.correct(restored(state.iterate, state.model.gradients, state.direction, state.sizes, context))
        return DistantProbe.around(state, context) or self._claim(certificate, None, state, context)

    def _claim(
        self, certificate: Certificate, probe: DistantProbe | None, state: SolverState, context: Context
    ) -> Claim:
        claim = conclude(certificate, probe, state, context)
        claim.outputs = state.outputs if state.iterate is self.called else None
        return claim


def minimum_at_kink(gradients: Matrix, weights: Vector, gap: float) -> Claim:
    """`gradients` is the mean of those near x that certifies it, to within `gap` in f."""
    expected = Expectation(gradients, weights, 0 * gradients[:, 0], gap)
    return Claim(Status.CONVERGED, Criterion.KINK.value, expected, criterion=Criterion.KINK)


def stop_at_kink() -> Claim:
    return Claim(Status.NOT_SMOOTH)
