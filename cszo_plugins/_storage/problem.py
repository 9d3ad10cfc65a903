"""An engine's settings: storing what is plain data, and recognising the rest when it is given again."""

import hashlib
from contextlib import suppress
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._common.arrays import natural_scale
from .._contract.algorithm import Algorithm
from .._domains import as_domain
from .._engine.engine import Engine
from .._problem.settings import DomainLike, Settings
from .codec import Json, NotPlainError, decode, encode
from .snapshots import StorageError, damaged

# A run may go on under other limits, and the bounds follow from the domain.
NOT_PART_OF_THE_PROBLEM = frozenset({"budget", "budget_is_default", "open_ended", "maxiter", "bounds"})
# A set that is not plain data is known by where it sends points at these distances, in units of x0.
SAMPLE_DISTANCES = (1.0, -1.0, 30.0, -30.0)
# Such a projection may come from an iterative solver.
SAMPLE_TOLERANCE = 1e-5
# An algorithm's functions are schedules, known by their values at these steps.
SAMPLE_STEPS = (1, 2, 10)


def describe(engine: Engine) -> dict[str, Json]:
    """Return the settings as a document. Parts that are not plain data are None, and leave only a mark."""
    settings = engine.settings
    parts = {field.name: getattr(settings, field.name) for field in fields(settings)}
    parts["algorithm"] = engine.algorithm
    marks: dict[str, Json] = {
        name: _digest(part) for name, part in parts.items() if name not in NOT_PART_OF_THE_PROBLEM
    }
    opaque = [name for name in ("algorithm", "domain") if not _is_plain(parts[name])]
    if "algorithm" in opaque:
        marks["algorithm"] = _digest((engine.algorithm, _sample_schedules(engine.algorithm)))
    if "domain" in opaque:
        marks["domain"] = _sample_projections(settings)
    return {"marks": marks, "opaque": opaque, "settings": encode(parts | dict.fromkeys(opaque))}


def insist_on_same(stored: dict[str, Json], present: dict[str, Json], name: str) -> None:
    theirs = stored["marks"]
    differing = [part for part, mark in present["marks"].items() if not _agree(theirs.get(part), mark)]
    if differing:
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
    try:
        parts = decode(stored["settings"]) | {part: v for part, v in given.items() if v is not None}
    except ValueError as error:
        raise damaged(name, str(error)) from error
    chosen = parts.pop("algorithm")
    settings = Settings(**parts)
    if settings.domain is not None:
        settings.domain._limits(settings.n)
    engine = Engine(settings, chosen, 0)
    if algorithm is not None or domain is not None:
        insist_on_same(stored, describe(engine), name)
    return engine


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
    if is_dataclass(value) and type(value).__module__.startswith("cszo_plugins."):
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
