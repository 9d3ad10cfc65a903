"""An engine's settings: storing what is plain data, and recognising the rest when it is given again."""

import hashlib
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._common.arrays import natural_scale
from .._contract.algorithm import Algorithm
from .._domains import as_domain
from .._domains.base import Projection
from .._engine.engine import Engine
from .._problem.settings import DomainLike, Settings, make_settings
from .codec import Json, NotPlainError, decode, encode
from .errors import StorageError, damaged

# A run may go on under other limits, and the bounds follow from the domain.
NOT_PART_OF_THE_PROBLEM = frozenset(
    {"budget", "budget_is_default", "open_ended", "maxiter", "keep_feasible", "bounds"}
)
# A set that is not plain data is known by where it sends points at these distances, in units of x0.
SAMPLE_DISTANCES = (1.0, -1.0, 30.0, -30.0)
# Such a projection may come from an iterative solver.
SAMPLE_TOLERANCE = 1e-5
# An algorithm's functions are schedules, known by their values at these steps.
SAMPLE_STEPS = (1, 2, 10)


def settings_of(engine: Engine) -> dict[str, Any]:
    """The settings by name, with the algorithm, and with a user's projection as it was given."""
    parts = {field.name: getattr(engine.settings, field.name) for field in fields(Settings) if field.init}
    if isinstance(parts["domain"], Projection):
        parts["domain"] = parts["domain"].function
    return parts | {"algorithm": engine.algorithm}


def engine_with(parts: dict[str, Any]) -> Engine:
    """Return a new engine from what `settings_of` gave in any release."""
    settings = _settings(parts)
    engine = Engine(settings, parts["algorithm"], 0)
    # The engine works out a default budget anew.
    engine.settings = settings
    return engine


def describe(engine: Engine) -> dict[str, Json]:
    """Return the settings as a document. Parts that are not plain data are None, and leave only a mark."""
    parts = settings_of(engine)
    marks: dict[str, Json] = {}
    if not _is_plain(engine.algorithm):
        marks["algorithm"] = _digest((engine.algorithm, _sample_schedules(engine.algorithm)))
    if not _is_plain(parts["domain"]):
        marks["domain"] = _sample_projections(engine.settings)
    return {"marks": marks, "opaque": list(marks), "settings": encode(parts | dict.fromkeys(marks))}


def insist_on_same(stored: dict[str, Json], present: dict[str, Json], name: str) -> None:
    theirs, ours = _meanings(stored, name), _meanings(present, name)
    if differing := [part for part in ours if not _agree(theirs[part], ours[part])]:
        raise another_problem(name, f"it differs in {' and '.join(differing)}")


def another_problem(name: str, reason: str) -> StorageError:
    return StorageError(
        f"{name} belongs to another problem: {reason}. It was left untouched; give what it was started "
        "with, or start afresh under another path."
    )


def rebuild(stored: dict[str, Json], name: str, algorithm: Algorithm | None, domain: DomainLike) -> Engine:
    """Return a new engine with the stored settings, given the parts that could not be stored."""
    given = {"algorithm": algorithm, "domain": as_domain(domain)}
    if missing := [part for part in stored["opaque"] if given[part] is None]:
        raise TypeError(
            f"{name} cannot hold its {' and '.join(missing)}, as functions and models are not stored; "
            f"pass the same again: Optimizer.load(path, {', '.join(f'{part}=...' for part in missing)})."
        )
    parts = _decoded(stored, name)
    parts |= {part: value for part, value in given.items() if value is not None}
    if parts["domain"] is not None:
        parts["domain"]._limits(parts["x0"].size)
    engine = engine_with(parts)
    if algorithm is not None or domain is not None:
        insist_on_same(stored, describe(engine), name)
    return engine


def _settings(parts: dict[str, Any]) -> Settings:
    """A setting that an earlier release did not have takes its default."""
    known = {
        field.name: parts[field.name] for field in fields(Settings) if field.init and field.name in parts
    }
    known["domain"] = as_domain(parts["domain"])
    return replace(make_settings(parts["x0"]), **known)


def _decoded(problem: dict[str, Json], name: str) -> dict[str, Any]:
    try:
        return decode(problem["settings"])
    except ValueError as error:
        raise damaged(name, str(error)) from error


def _meanings(problem: dict[str, Json], name: str) -> dict[str, Json]:
    """For each setting that makes the problem, a mark to compare by."""
    parts = _decoded(problem, name)
    settings = _settings(parts)
    names = [field.name for field in fields(settings) if field.name not in NOT_PART_OF_THE_PROBLEM]
    plain = {part: getattr(settings, part) for part in names} | {"algorithm": parts["algorithm"]}
    marks = {part: _digest(value) for part, value in plain.items()}
    return marks | {part: problem["marks"][part] for part in problem["opaque"]}


def _is_plain(value: Any) -> bool:
    try:
        encode(value)
    except NotPlainError:
        return False
    return True


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(_essence(value)).encode()).hexdigest()[:16]


def _essence(value: Any) -> Any:
    """What a setting means, free of addresses and of how its arrays lie in memory."""
    if value is None or isinstance(value, (bool, str)):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256((value + 0.0).astype("<f8").tobytes()).hexdigest()
    if isinstance(value, (list, tuple)):
        return [_essence(item) for item in value]
    if is_dataclass(value) and type(value).__module__.partition(".")[0] == "cszo_plugins":
        parts = {field.name: _essence(getattr(value, field.name)) for field in fields(value) if field.compare}
        return type(value).__name__, parts
    return "not plain"


def _sample_schedules(algorithm: Any) -> list[str]:
    parts = [getattr(algorithm, field.name) for field in fields(algorithm)]
    schedules: list[Any] = list(filter(callable, parts))
    samples = []
    for schedule in schedules:
        # A function may be undefined beyond the steps that its run will take.
        with suppress(Exception):
            for k in SAMPLE_STEPS:
                samples.append(f"{float(schedule(k)):.9g}")
    return samples


def _sample_projections(settings: Settings) -> list[float]:
    weights, *directions = np.random.default_rng(0).standard_normal((1 + len(SAMPLE_DISTANCES), settings.n))
    scale = natural_scale(settings.x0)
    moves = [
        (settings.project(settings.x0 + distance * scale * direction) - settings.x0) / scale
        for distance, direction in zip(SAMPLE_DISTANCES, directions, strict=True)
    ]
    return [float(weights @ move) for move in moves]


def _agree(stored: Json, present: Json) -> bool:
    if isinstance(stored, list) and isinstance(present, list):
        return np.allclose(stored, present, rtol=SAMPLE_TOLERANCE, atol=SAMPLE_TOLERANCE)
    return stored == present
