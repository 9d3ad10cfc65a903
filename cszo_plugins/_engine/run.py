"""The course of a run: check the start, run the algorithm, check its claim, and change modes as needed."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._common.arrays import Outputs
from .._common.saved import saved
from .._contract.algorithm import Algorithm, Claim, Context, Estimate, EvaluatedPoint, Progress
from .._contract.record import LocalModel
from .._contract.status import Criterion, Status
from .._derivatives import Calls, Round
from .._derivatives.oracle import DerivativeMode, NoiseSource, Oracle
from .._hessian import HessianMeasurement
from .._problem.noise import Noise
from .._verify import (
    Check,
    DerivativeCheck,
    FinalCheck,
    Finding,
    FreshCalls,
    LiftedTrial,
    RepeatCheck,
    Report,
    StartCheck,
)
from .._verify.feasibility import is_feasible, projection_margin
from . import best_call
from .messages import LED_OUTSIDE, STALL_NOTICE, fallback_warning
from .oracle_choice import OracleChoice, affords_change, for_other_oracle, is_beyond_differences, shortfall
from .penalties import Penalties
from .verdict import Action, Evidence, Verdict, at_limit, decide, without_fallback

AnyCheck = StartCheck | LiftedTrial | FinalCheck | RepeatCheck | FreshCalls | HessianMeasurement

# Ends that a larger limit, or simply running again, undoes.
RESUMABLE = frozenset(
    {
        Status.BUDGET_SPENT,
        Status.MAXITER_REACHED,
        Status.STOPPED,
        Status.STEPS_COMPLETED,
        Status.NOISE_LIMITED,
    }
)
# An algorithm that is sent back more often than this is going in circles.
MOST_SECOND_CHANCES = 6
# In errors of a value.
CLEAR_RISE = 10.0


@saved("run")
@dataclass(slots=True)
class Run:
    oracle: Oracle
    check: AnyCheck | None = None
    progress: Progress | None = None
    site: EvaluatedPoint | None = None
    """The latest point with a finite real call. Once the run has ended, it is the answer."""
    closing: Status | None = None
    """Set while the last call, at the estimate, is under way."""
    verdict: Verdict = field(default_factory=Verdict)
    complaint: str = ""
    """What the objective said about a complex point, and on which line."""
    notice: str = ""
    """A warning that the user has yet to be given."""
    start_value: float = 0.0
    second_chances: int = 0
    """How often a check has sent the algorithm back to work on this mode."""
    best: EvaluatedPoint | None = None
    """The lowest feasible real call, if the algorithm is a descent."""
    penalties: Penalties = field(default_factory=Penalties)
    is_check_cut_short: bool = False
    """Whether the budget cut this mode's start check short. It stays set while that is repeated."""
    choice: OracleChoice = field(default_factory=OracleChoice)
    keeps_model: bool = False
    """Whether the start check under way is for a change of mode by choice, which casts no doubt on it."""

    @property
    def status(self) -> Status:
        return self.verdict.status

    def begin(self, context: Context) -> None:
        x0 = context.settings.x0
        if context.algorithm._fixed_objective:
            self.check = StartCheck(x0)
        else:
            self.progress = context.algorithm._start(EvaluatedPoint(x0, np.full(1, np.nan)), context)
            self._review(context)

    def reserve(self, algorithm: Algorithm) -> int:
        """Calls to hold back, so that the answer's value can come from a real call."""
        return int(self.check is None and self.closing is None and algorithm._fixed_objective)

    def has_spare_round(self, context: Context) -> bool:
        idle = self.check is None and self.closing is None
        return idle and self.progress is not None and self.progress.has_spare_round(context)

    def next_round(self, context: Context) -> Round:
        if self.closing is not None:
            return Calls(self.estimate(context).x[None])
        return self._asker().next_round(context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> bool:
        """Take a complete round, and return whether other open rounds are still of use."""
        if context.algorithm._is_descent:
            outputs = self._screen(round, outputs, context)
        if self.closing is not None:
            if np.isfinite(outputs).all():
                self.site = EvaluatedPoint(round.points(0, 1)[0], outputs[0].real)
            self._finish(at_limit(self.closing), context)
            return False
        self._asker().receive(round, outputs, context)
        if self.check is not None:
            self._judge(self.check, context)
        elif (
            self.choice.may_return
            and self._is_held_by_noise(context)
            and affords_change(self.progress, context)
        ):
            self._return_to_complex("noise", None, context)
        return self._review(context)

    def estimate(self, context: Context) -> Estimate:
        """The algorithm's estimate while it runs, and the confirmed site otherwise."""
        site = self.check.site if self.check is not None and self.check.site is not None else self.site
        if self.progress is None:
            return Estimate(context.settings.x0) if site is None else Estimate(site.x, site.outputs)
        estimate = self.progress.estimate(context)
        is_in_doubt = isinstance(self.check, (StartCheck, LiftedTrial)) and not self.keeps_model
        settled = self.status is not Status.RUNNING or is_in_doubt
        if isinstance(self.check, HessianMeasurement):
            settled, estimate.extras = True, estimate.extras | self.check.result_fields()
        if site is None or not context.algorithm._fixed_objective:
            return estimate
        if settled and site.error:
            return Estimate(site.x, site.outputs, site.error, estimate.extras)
        if np.array_equal(site.x, estimate.x):
            return estimate if estimate.fun_error else Estimate(site.x, site.outputs, None, estimate.extras)
        return Estimate(site.x, site.outputs, None, estimate.extras) if settled else estimate

    def local_model(self, algorithm: Algorithm) -> LocalModel | None:
        learnt = None if self.progress is None else self.progress.learnt(algorithm)
        return learnt if isinstance(learnt, LocalModel) else None

    def close(self, status: Status, context: Context) -> None:
        """End from outside the algorithm, with one last call at the estimate if it has had none."""
        if self.closing is not None:
            self._finish(at_limit(self.closing), context)
            return
        x = self.estimate(context).x
        if self.check is not None and self.check.site is not None:
            self.site = self.check.site
        if not context.algorithm._fixed_objective or (
            self.site is not None and np.array_equal(self.site.x, x)
        ):
            unchecked = self.check.claim if isinstance(self.check, FinalCheck) else None
            is_changing_mode = isinstance(self.check, StartCheck) and self.progress is not None
            is_changing_mode &= not (self.is_check_cut_short or self.keeps_model)
            self._finish(at_limit(status, unchecked, is_changing_mode=is_changing_mode), context)
        else:
            self.closing = status

    def can_reopen(self) -> bool:
        return self.status in RESUMABLE or (
            isinstance(self.check, HessianMeasurement) and self.check.lacks_calls
        )

    def reopen(self, context: Context) -> None:
        """Undo an end that was due to a limit."""
        self.verdict = Verdict()
        if isinstance(self.check, HessianMeasurement) and self.check.claim.status not in RESUMABLE:
            self.check.go_on(context)
            self._judge(self.check, context)
        elif self.progress is not None and not isinstance(self.check, (StartCheck, LiftedTrial)):
            self.check = None
            self.progress.resume(None, context)
            self._review(context)

    def repeat_start_check(self, context: Context) -> bool:
        """Check the estimate as a start if the budget cut that check short, and return whether it did."""
        is_settled = self.status not in (Status.RUNNING, *RESUMABLE)
        if not self.is_check_cut_short or is_settled or self.closing is Status.STOPPED:
            return False
        if isinstance(self.check, LiftedTrial):
            self.oracle.switch_to(DerivativeMode.PLAIN)
        self.check = StartCheck(self.estimate(context).x)
        self.verdict, self.closing = Verdict(), None
        self.oracle.set_proven(False)
        return True

    def refuse_mode(self, reason: str, context: Context) -> None:
        """Step down a mode, since the objective could not take a complex point."""
        if isinstance(self.check, LiftedTrial):
            self._end_trial(False, context)
        elif self.check is not None and self.check.site is not None:
            self._step_down(reason, self.check.site, context)
        else:
            site = self.site if self.progress is None else None
            self._step_down(reason, site, context)
        self._review(context)

    def may_take_differences(self, context: Context) -> bool:
        """Not under noise, and not once the algorithm has come to an end."""
        is_under_way = self.status is Status.RUNNING and self.closing is None
        return (
            is_under_way
            and isinstance(self.check, StartCheck | None)
            and self.oracle.is_complex
            and self.choice.set_aside is None
            and not (self._is_noisy or is_beyond_differences(context.settings))
            and affords_change(self.progress, context)
        )

    def take_differences(self, context: Context) -> None:
        self.choice.set_aside = self.oracle.mode
        if self.check is not None:
            self._change_mode(DerivativeMode.REAL, self.check.site, context)
        elif self.progress is not None and self.progress.iterations:
            self.keeps_model = True
            self._change_mode(DerivativeMode.REAL, None, context)
        else:
            # The check that complex steps have passed here showed that the values are smooth too.
            self.oracle.switch_to(DerivativeMode.REAL)
            self.progress = None
            self._go_on(context)
        self._review(context)

    @property
    def _is_noisy(self) -> bool:
        return self.oracle.noise.kind != "none" or bool(self.oracle.constraint_noise)

    def _is_held_by_noise(self, context: Context) -> bool:
        """Whether a difference now takes many calls."""
        model = self.local_model(context.algorithm) if self._is_noisy else None
        return model is not None and model.noise_radius is not None

    def _return_to_complex(self, reason: str, site: EvaluatedPoint | None, context: Context) -> None:
        assert self.choice.set_aside is not None
        self.choice.return_reason, self.keeps_model = reason, True
        if context.settings.noise is None and not self.oracle.has_jumps:
            # Real calls have shown nothing of the noise in imaginary parts, so it is measured anew.
            self.oracle.set_noise(Noise(), [])
            self.oracle.attribute_noise(NoiseSource.UNKNOWN)
        self._change_mode(self.choice.set_aside, site, context)

    def _screen(self, round: Round, outputs: Outputs, context: Context) -> Outputs:
        """Turn penalty constants into failed calls, and note the best call."""
        site = self.site or (self.check.site if self.check else None)
        if site is not None:
            first = self.start_value if self.progress else float(site.outputs[0])
            value = self.progress.value() if self.progress else first
            outputs = self.penalties.mark(outputs, round, value, first, self.oracle.noise.real)
        self.best = best_call.updated(self.best, round, outputs, context.settings)
        return outputs

    def _asker(self) -> Check | Progress:
        asker = self.check or self.progress
        assert asker is not None
        return asker

    def _review(self, context: Context) -> bool:
        progress = self.progress
        if progress is None or self.check is not None or self.status is not Status.RUNNING:
            return False
        if progress.claim is not None:
            if context.algorithm._fixed_objective:
                assert self.site is not None
                x = progress.estimate(context).x
                check = self.check = FinalCheck(x, progress.claim, self.start_value, self.site.length)
                if progress.claim.outputs is not None:
                    check.take_value(progress.claim.outputs, context)
                    self._judge(check, context)
                    self._review(context)
            else:
                self._act(progress.claim, Finding.CONFIRMED, context)
            return False
        if context.settings.maxiter is not None and progress.iterations >= context.settings.maxiter:
            self.close(Status.MAXITER_REACHED, context)
            return False
        return True

    def _judge(self, check: AnyCheck, context: Context) -> None:
        """Act on a check's report, if it has one."""
        if (report := check.report) is None:
            return
        if isinstance(check, HessianMeasurement):
            # It stays in place, since it holds its result.
            verdict = decide(check.claim, report.finding, Evidence(note=check.note))
            assert isinstance(verdict, Verdict)
            self.verdict = verdict
            return
        finding, earlier = report.finding, self.site
        self.check, self.site = None, check.site or self.site
        if report.is_slight and self.oracle.mode is DerivativeMode.LIFTED and not self.complaint:
            # An adaptive solver does this much, and finite differences would place x no better.
            finding = Finding.SOUND
        if isinstance(check, RepeatCheck):
            self.best = None
        if isinstance(check, LiftedTrial):
            self._end_trial(finding is Finding.SOUND, context)
        elif finding is Finding.UNSOUND and isinstance(check, StartCheck | FinalCheck):
            site = _better(self.site, earlier, self.oracle)
            self._step_down(report.detail, site, context, check.derivative_check)
        elif not isinstance(check, StartCheck):
            self._act(check.claim, finding, context)
        elif finding is Finding.UNDEFINED:
            self._act(None, finding, context)
        else:
            self._judge_start(report, check.is_cut_short, context)

    def _act(self, claim: Claim | None, finding: Finding, context: Context) -> None:
        """Gather the evidence, and do what `decide` says."""
        site, oracle, holds, rival = self.site, self.oracle, True, None
        if claim is not None and site is not None:
            gradients = None if claim.expected is None else claim.expected.gradients
            holds = is_feasible(site.x, site.outputs, gradients, context)
            if finding in (Finding.SOUND, Finding.UNEXPLAINED):
                rival = self._rival(claim, site, holds, context)
        evidence = Evidence(
            has_finite_call=site is not None,
            is_feasible=holds,
            has_feasible_call=self.best is not None,
            has_rival=rival is not None,
            is_noisy=oracle.noise.real > 0,
            is_averaged=context.algorithm._is_descent and oracle.noise.real > 0 and not oracle.noise_source,
            is_complex=oracle.is_complex,
            may_fall_back=context.settings.oracle == "auto",
            takes_kinks=context.algorithm._is_descent,
            has_second_chance=self.second_chances < MOST_SECOND_CHANCES,
            has_calls_left=bool(context.calls_left),
        )
        decision = decide(claim, finding, evidence)
        if isinstance(decision, Verdict):
            self._finish_or_return(decision, claim, context)
            return
        assert site is not None
        self.second_chances += decision in (Action.RESTORE, Action.RESTART, Action.FOLLOW_KINK)
        match decision:
            case Action.CONTINUE | Action.RESTORE | Action.FOLLOW_KINK:
                assert self.progress is not None
                self.progress.continue_from(replace(site, is_at_kink=decision is Action.FOLLOW_KINK), context)
            case Action.RESTART:
                self.site = rival or site
                self._go_on(context)
            case Action.REPEAT_CALL:
                assert claim is not None and rival is not None
                self.check = RepeatCheck(rival, claim, (rival.outputs[0] + site.outputs[0]) / 2)
            case Action.FRESH_CALLS:
                assert claim is not None
                self.check = FreshCalls.begin(claim, site, self.estimate(context))
            case Action.TRY_REAL:
                self.notice = STALL_NOTICE
                self._change_mode(DerivativeMode.REAL, site, context)
            case Action.REFUSE_COMPLEX:
                self._fall_back(LED_OUTSIDE, site, context)
            case Action.CHECK_SITE:
                self._change_mode(oracle.mode, site, context)

    def _finish_or_return(self, verdict: Verdict, claim: Claim | None, context: Context) -> None:
        """Differences that were taken for their cost must not end a run short of what complex steps reach."""
        may_return = self.choice.may_return and affords_change(self.progress, context)
        model = self.local_model(context.algorithm) if may_return else None
        if claim and model and (reason := shortfall(verdict, claim, model, context)):
            self._return_to_complex(reason, self.site, context)
        else:
            self._finish(verdict, context)

    def _judge_start(self, report: Report, is_cut_short: bool, context: Context) -> None:
        """Where noise has blunted the check, take the safer way."""
        oracle, was_repeat = self.oracle, self.is_check_cut_short
        self.is_check_cut_short = is_cut_short
        if was_repeat and self.progress is not None and not self._is_noisy:
            # The algorithm was right to trust its calls, and keeps what it has learnt.
            oracle.set_proven(True)
            self.progress.resume(None, context)
        elif not (report.is_blunt and oracle.is_complex):
            self._go_on(context)
        elif self.complaint and context.settings.oracle == "auto":
            reason = "It drops an imaginary part, and noise hides whether that matters."
            self._step_down(reason, self.site, context)
        elif oracle.mode is DerivativeMode.PLAIN and context.calls_left > 1:
            oracle.switch_to(DerivativeMode.LIFTED)
            self.check = LiftedTrial(self.site)
        else:
            self._go_on(context)

    def _end_trial(self, has_passed: bool, context: Context) -> None:
        self.check, self.complaint = None, ""
        self.oracle.switch_to(DerivativeMode.LIFTED if has_passed else DerivativeMode.PLAIN)
        self._go_on(context)

    def _rival(
        self, claim: Claim, site: EvaluatedPoint, holds: bool, context: Context
    ) -> EvaluatedPoint | None:
        """The best call, if it shows that the run should go on from there."""
        best, value = self.best, float(site.outputs[0])
        if (
            best is None
            or self.progress is None
            or not context.calls_left
            or claim.status is Status.UNBOUNDED
            or self.oracle.constraint_noise
        ):
            return None
        if not (claim.status.success or claim.needs_diagnosis or claim.status is Status.INFEASIBLE):
            return None
        gap = self.progress.estimate(context).extras.get("fun_gap", 0.0) if claim.status.success else 0.0
        margin = best_call.clear_margin(value, self.start_value, gap, context)
        if (expected := claim.expected) is not None:
            outside = projection_margin(site.x, expected.gradients[:, 0], context.settings)
            margin = max(margin, best_call.BEYOND_NOISE * expected.value_error, outside)
        return replace(best, length=site.length) if not holds or best.outputs[0] < value - margin else None

    def _go_on(self, context: Context) -> None:
        assert self.site is not None
        self.oracle.set_proven(True)
        model, self.keeps_model = self.local_model(context.algorithm) if self.keeps_model else None, False
        if self.progress is None:
            self.start_value = float(self.site.outputs[0])
            self.progress = context.algorithm._start(self.site, context)
        elif model is not None:
            moved = for_other_oracle(model, self.site)
            self.progress = context.algorithm._start_warm(moved, self.progress.iterations, context)
        else:
            self.progress.resume(self.site, context)

    def _step_down(
        self,
        reason: str,
        site: EvaluatedPoint | None,
        context: Context,
        failed: DerivativeCheck | None = None,
    ) -> None:
        if self.oracle.mode is DerivativeMode.PLAIN:
            self._change_mode(DerivativeMode.LIFTED, site, context, failed)
        else:
            self._fall_back(reason, site, context, failed)

    def _fall_back(
        self,
        reason: str,
        site: EvaluatedPoint | None,
        context: Context,
        failed: DerivativeCheck | None = None,
    ) -> None:
        if context.settings.oracle == "complex":
            self.check = None
            self._finish(without_fallback(reason, self.complaint), context)
        else:
            self.notice = fallback_warning(reason, self.complaint)
            self._change_mode(DerivativeMode.REAL, site, context, failed)

    def _change_mode(
        self,
        mode: DerivativeMode,
        site: EvaluatedPoint | None,
        context: Context,
        failed: DerivativeCheck | None = None,
    ) -> None:
        x = self.estimate(context).x
        self.oracle.switch_to(mode)
        self.oracle.set_proven(False)
        self.second_chances, self.complaint, self.is_check_cut_short = 0, "", False
        self.check = StartCheck(x) if site is None else StartCheck.at(site, failed, context)
        self._judge(self.check, context)

    def _finish(self, verdict: Verdict, context: Context) -> None:
        self.verdict, self.closing = verdict, None
        if (
            self.best is not None
            and self.site is not None
            and best_call.replaces(self.best, self.site, verdict.status, context)
        ):
            self.site = replace(self.best, length=self.site.length)
        has_hessian = verdict.status.success and verdict.criterion is not Criterion.KINK
        if has_hessian and context.settings.measure_hessian:
            self._measure_hessian(context)

    def _measure_hessian(self, context: Context) -> None:
        model = self.local_model(context.algorithm)
        assert self.site and self.progress and self.progress.claim and model
        self.check = HessianMeasurement.begin(self.site, self.progress.claim, model, context)
        self.verdict = replace(self.verdict, status=Status.RUNNING)
        self._judge(self.check, context)


def _better(
    latest: EvaluatedPoint | None, earlier: EvaluatedPoint | None, oracle: Oracle
) -> EvaluatedPoint | None:
    """The earlier site if wrong values have clearly led uphill from it, and otherwise the latest."""
    if latest is None or earlier is None or latest.outputs.size > 1:
        return latest or earlier
    rise = latest.outputs[0] - earlier.outputs[0]
    return earlier if rise > CLEAR_RISE * oracle.value_error(float(earlier.outputs[0])) else latest
