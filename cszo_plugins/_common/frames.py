"""Telling the user's code from installed packages and from this library, in a call stack."""

import itertools
import linecache
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

OWN_PACKAGES = frozenset({"cszo_plugins", "cszo_scipy", "cszo_optuna", "cszo_nevergrad"})
INSTALL_FOLDERS = frozenset({"site-packages", "dist-packages"})
IN_OWN_CODE = "In your code, at "
IN_PACKAGE = "Inside a package, at "

Position = tuple[FrameType, int]


def warn_at_caller(message: str, category: type[Warning]) -> None:
    """Attribute a warning to the user's innermost line, however many frames of a host lie between."""
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe())]
    foreign = [level for level, frame in enumerate(frames, 1) if not _is_ours(frame)]
    users = (level for level in foreign if not _is_installed(frames[level - 1]))
    warnings.warn(message, category, stacklevel=next(users, min(foreign, default=1)))


def running_lines(caller: str) -> str:
    """Describe where the code is that the module named `caller` has called into."""
    stack = traceback.walk_stack(sys._getframe(1))
    outside = itertools.dropwhile(lambda position: _is_ours(position[0]), stack)
    return _describe(itertools.takewhile(lambda position: _module(position[0]) != caller, outside))


def error_line(error: BaseException) -> str:
    """Describe where an exception was raised."""
    return _describe(reversed(list(traceback.walk_tb(error.__traceback__))))


def _describe(innermost_first: Iterable[Position]) -> str:
    """The user's innermost line, and the innermost line of the package that it called, if any."""
    positions = [position for position in innermost_first if not _is_ours(position[0])]
    installed = list(itertools.takewhile(lambda position: _is_installed(position[0]), positions))
    own = positions[len(installed) :][:1]
    lines = [IN_OWN_CODE + _quote(position, position[0].f_code.co_filename) for position in own]
    if installed:
        position = next(each for each in installed if _package(each[0]) == _package(installed[-1][0]))
        parts = reversed(Path(position[0].f_code.co_filename).parts)
        short = list(itertools.takewhile(lambda part: part not in INSTALL_FOLDERS, parts))
        lines.append(IN_PACKAGE + _quote(position, str(Path(*reversed(short)))))
    return "\n".join(lines)


def _quote(position: Position, name: str) -> str:
    frame, number = position
    source = linecache.getline(frame.f_code.co_filename, number or 0).strip()
    return f"{name}, line {number}" + (f": `{source}`" if source else ".")


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _package(frame: FrameType) -> str:
    return _module(frame).partition(".")[0]


def _is_ours(frame: FrameType) -> bool:
    return _package(frame) in OWN_PACKAGES


def _is_installed(frame: FrameType) -> bool:
    # A compiled module's frames name the source that it was built from, so ask the module itself.
    path = Path(frame.f_globals.get("__file__") or frame.f_code.co_filename)
    return not INSTALL_FOLDERS.isdisjoint(path.parts) or path.is_relative_to(sysconfig.get_path("stdlib"))
