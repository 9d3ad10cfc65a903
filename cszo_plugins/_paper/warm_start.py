"""Between the paper's iteration and what a record keeps of it."""

from typing import cast

from .._contract.algorithm import Context, Progress
from .._contract.record import Iterates
from .averaging import Average, Stretch
from .directions import DirectionSource
from .iteration import Iteration
from .schedule import Plan, Schedule
from .tiny_step import TinyStep
from .watch import Watch


def iterates_of(progress: Progress) -> Iterates:
    assert isinstance(progress, Iteration)
    plan, source, watch, tiny = progress.plan, progress.source, progress.watch, progress.tiny_step
    return Iterates(
        x=progress.x,
        start=watch.start,
        start_value=progress.start_value,
        last_good=progress.last_good,
        last_value=progress.last_value,
        steps=progress.steps,
        discarded=progress.discarded,
        planned_steps=plan.steps,
        tau=plan.tau,
        tau_is_known=plan.tau_is_known,
        tau_points=progress.tau_points,
        tau_values=progress.tau_values,
        sums=[(stretch.after, stretch.total, stretch.count) for stretch in progress.average.stretches],
        loss=progress.loss,
        directions=source.block[max(0, source.used - len(progress.step_sizes)) :],
        failures=watch.failures,
        has_diverged=progress.lost,
        steepest=watch.steepest,
        steepest_slope=watch.steepest_slope,
        early_slope=watch.early_slope,
        recent_slope=watch.recent_slope,
        doubted_step=None if tiny is None else (tiny.x, tiny.direction, tiny.slope, tiny.safe_radius),
    )


def progress_from(iterates: Iterates, context: Context) -> Progress:
    schedule, n = cast(Schedule, context.algorithm), iterates.x.size
    warmup = schedule._warmup(iterates.tau, context.settings)
    watch = Watch.at(iterates.start)
    watch.steepest, watch.steepest_slope = iterates.steepest, iterates.steepest_slope
    watch.early_slope, watch.recent_slope = iterates.early_slope, iterates.recent_slope
    watch.failures = iterates.failures
    progress = Iteration(
        mode=context.oracle.mode,
        start_value=iterates.start_value,
        x=iterates.x,
        last_good=iterates.last_good,
        last_value=iterates.last_value,
        plan=Plan(n, iterates.planned_steps, iterates.tau, iterates.tau_is_known, warmup),
        source=DirectionSource(n, schedule.directions == "orthogonal", iterates.directions),
        average=Average(schedule._averaging(), [Stretch(*entry) for entry in iterates.sums]),
        watch=watch,
        steps=iterates.steps,
        discarded=iterates.discarded,
        loss=iterates.loss,
        tau_points=iterates.tau_points,
        tau_values=iterates.tau_values,
        tiny_step=None if iterates.doubted_step is None else TinyStep(*iterates.doubted_step),
        lost=iterates.has_diverged,
    )
    progress.go_on(context)
    return progress
