"""An adapter takes no private name from the core, and only those listed here from its host."""

import ast
import importlib
import re
from collections import deque
from pathlib import Path

import nevergrad as ng
import numpy as np
import optuna
import pytest

import cszo_plugins
from cszo_plugins import hosts

ADAPTERS = Path(__file__).parents[2] / "adapters"
LAYERS = "nevergrad.parametrization._datalayers"
LAYER_CLASSES = ["Add", "Bound", "BoundLayer", "Exponent", "Int", "Multiply", "Operation", "SoftmaxSampling"]
# Methods that Nevergrad's optimizers are meant to override.
HOOKS = ["_internal_ask_candidate", "_internal_tell_candidate"]


def bound():
    return importlib.import_module(LAYERS).Bound(0, 1)


def optimizer():
    return ng.optimizers.OnePlusOne(1)


# By name: an object that has it, and the type of its value.
ATTRIBUTES = {
    "optuna": {
        "_storage": (optuna.create_study, optuna.storages.BaseStorage),
        "_trial_id": (lambda: optuna.create_study().ask(), int),
    },
    "nevergrad": {
        "_layers": (ng.p.Scalar, list),
        "_value": (ng.p.Scalar, np.ndarray),
        "_method": (bound, str),
        "_repetitions": (lambda: ng.p.Choice("ab", repetitions=2), int),
        "_ref": (lambda: ng.p.TransitionChoice("ab", ordered=False), ng.p.TransitionChoice),
        "_finished_jobs": (optimizer, deque),
    },
}


@pytest.mark.parametrize(("host", "name"), [(host, name) for host in ATTRIBUTES for name in ATTRIBUTES[host]])
def test_the_host_still_has_the_attribute(host, name):
    make, kind = ATTRIBUTES[host][name]
    assert isinstance(getattr(make(), name), kind)


@pytest.mark.parametrize("name", LAYER_CLASSES)
def test_nevergrad_still_has_the_layer(name):
    assert isinstance(getattr(importlib.import_module(LAYERS), name), type)


@pytest.mark.parametrize("name", HOOKS)
def test_nevergrad_still_has_the_hook(name):
    assert callable(getattr(optimizer(), name))


def test_optuna_still_marks_an_enqueued_trial_with_fixed_params():
    study = optuna.create_study()
    study.enqueue_trial({"x": 1.0})
    assert study.trials[0].system_attrs["fixed_params"] == {"x": 1.0}


def private_names(path):
    """Private attributes of anything but `self`, and private modules of the hosts."""
    for node in ast.walk(ast.parse(path.read_text())):
        if (
            isinstance(node, ast.Attribute)
            and re.match("_[^_]", node.attr)
            and ast.unparse(node.value) != "self"
        ):
            yield node.attr
        if isinstance(node, ast.ImportFrom):
            paths = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name for name in paths if re.match(r"(optuna|nevergrad)\b.*\._", name))


@pytest.mark.parametrize("host", ATTRIBUTES)
def test_the_names_above_are_all_and_are_used_in_one_module(host):
    used = {
        (path.name, name) for path in (ADAPTERS / f"cszo_{host}").glob("*.py") for name in private_names(path)
    }
    layers = [f"{LAYERS}.{name}" for name in LAYER_CLASSES if host == "nevergrad"]
    # A named tuple's `_make` is public, and no host's.
    assert {entry for entry in used if entry[1] != "_make"} == {
        ("_private.py", name) for name in (*ATTRIBUTES[host], *layers)
    }


@pytest.mark.parametrize("host", ["scipy", *ATTRIBUTES])
def test_an_adapter_takes_only_declared_names_from_the_core(host):
    paths = list((ADAPTERS / f"cszo_{host}").glob("*.py"))
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    declared = {module.__name__: module.__all__ for module in (cszo_plugins, hosts)}
    imports = [n for n in nodes if isinstance(n, ast.ImportFrom) and str(n.module).startswith("cszo_plugins")]
    assert imports
    assert [
        (n.module, a.name) for n in imports for a in n.names if a.name not in declared.get(n.module, ())
    ] == []
    assert not [n for n in nodes if isinstance(n, ast.Import) and "cszo_plugins" in ast.unparse(n)]
    for name in ("checked", "stored"):
        used = {n.attr for n in nodes if isinstance(n, ast.Attribute) and ast.unparse(n.value) == name}
        assert used <= set(getattr(hosts, name).__all__)


def test_the_scipy_adapter_reads_no_private_attribute():
    assert {name for path in (ADAPTERS / "cszo_scipy").glob("*.py") for name in private_names(path)} <= {
        "_getframe"
    }


def test_the_manual_lists_every_declared_name():
    page = (ADAPTERS.parent / "docs" / "adapters.md").read_text()
    names = [*hosts.__all__, *hosts.checked.__all__, *hosts.stored.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
