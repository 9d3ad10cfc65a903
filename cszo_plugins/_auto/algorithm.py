from dataclasses import dataclass

from .._common.arrays import Outputs
from .._common.saved import saved
from .._contract.algorithm import Algorithm, Claim, Context, Estimate, Progress, Site
from .._derivatives import Round
from .._problem.settings import Settings
from .averaging import Averaging
from .descent import Descent
from .far_look import FarLook


@saved("auto")
@dataclass(frozen=True)
class Auto(Algorithm):
    """The default algorithm. It needs no constants, and finds and handles noise by itself."""

    def _validate(self, settings: Settings) -> None:
        """Any settings will do."""

    def _accept_constraints(self) -> None:
        """Any number will do."""

    def _start(self, site: Site, context: Context) -> Progress:
        progress = AutoProgress(Descent.at(site, context))
        progress.follow_stage(context)
        return progress


@saved("auto-progress")
@dataclass(slots=True)
class AutoProgress(Progress):
    """A descent and then, if noise stops it, averaging."""

    stage: Descent | Averaging
    iterations: int = 0
    claim: Claim | None = None
    far_look: FarLook | None = None
    """Made once, when noise first stops the descent."""

    def next_round(self, context: Context) -> Round:
        if self.far_look is not None and not self.far_look.is_over:
            return self.far_look.next_round()
        return self.stage.next_round(context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if self.far_look is None or self.far_look.is_over:
            self.stage.receive(round, outputs, context)
        else:
            self.far_look.receive(outputs, context)
            if self.far_look.is_over and self.far_look.has_enlarged:
                place = self.stage.place
                self.stage = Descent.afresh(place, self.iterations, place.aperture.afresh(), context)
        self.follow_stage(context)

    def estimate(self, context: Context) -> Estimate:
        return self.stage.estimate()

    def value(self) -> float:
        return self.stage.place.value

    def resume(self, site: Site | None, context: Context) -> None:
        if site is not None:
            self.far_look = None
            self.stage = Descent.again(self.stage.place, self.iterations, site, context)
        elif isinstance(self.stage, Averaging) and self.stage.claim is not None:
            self.stage.go_on(context)
        self.follow_stage(context)

    def follow_stage(self, context: Context) -> None:
        if isinstance(self.stage, Descent) and self.stage.is_within_noise:
            self.far_look = self.far_look or FarLook.of(self.stage.place, context)
            if self.far_look.is_over:
                self.stage = Averaging.after(self.stage.place, self.stage.iterations, context)
        elif isinstance(self.stage, Averaging) and self.stage.sees_way_down:
            self.stage = Descent.after_averaging(self.stage.place, self.stage.iterations, context)
        self.iterations, self.claim = self.stage.iterations, self.stage.claim
