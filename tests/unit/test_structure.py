"""The rules of docs/architecture.md, checked on the source: which way imports go, and who may write what."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from cszo_plugins._auto.progress import NEXT_STAGE
from cszo_plugins._auto.stage import Exit, Stage

ROOT = Path(__file__).parents[2]


def parsed(folder):
    """By dotted name. A package's is that of its `__init__`."""
    files = folder.glob("cszo_*/**/*.py")
    return {
        ".".join(file.relative_to(folder).with_suffix("").parts): ast.parse(file.read_text())
        for file in files
    }


CORE = parsed(ROOT)
SOURCES = CORE | parsed(ROOT / "adapters")
# Lowest first. Each part imports only from earlier layers. "*" stands for the stages: any that is not named.
LAYERS = {
    "cszo_plugins": [
        "_common",
        "_lifting _qp _tau",
        "_domains analytic",
        "_problem",
        "_derivatives",
        "_contract",
        "_verify",
        "_fitting _hessian",
        "_auto _paper _engine",
        "_evaluation",
        "_storage",
        "_api _driver _multistart",
        "__init__ hosts",
    ],
    "cszo_plugins._auto": [
        "double_root error_model merit scaling weighted_mean",
        "direction",
        "quasi_newton",
        "hidden_constraints sqp",
        "state",
        "continuation termination",
        "failures sweeping stage",
        "*",
        "progress",
        "warm_start",
        "given_curvature seeded sparse_fit",
        "algorithm",
        "__init__",
    ],
}


def imports_of(module):
    """The project's modules that it imports, in functions too."""
    for node in ast.walk(SOURCES[module]):
        if isinstance(node, ast.Import):
            yield from filter(None, (found(alias.name) for alias in node.names))
        elif isinstance(node, ast.ImportFrom):
            parents = module.split(".")[: -node.level] if node.level else []
            base = ".".join(filter(None, [*parents, node.module]))
            yield from filter(None, (found(f"{base}.{alias.name}") or found(base) for alias in node.names))


def found(name):
    return next((module for module in (name, f"{name}.__init__") if module in SOURCES), None)


IMPORTS = {module: set(imports_of(module)) for module in SOURCES}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_only_go_down(package):
    levels = {part: level for level, layer in enumerate(LAYERS[package]) for part in layer.split()}
    parts = {m: m.removeprefix(f"{package}.").partition(".")[0] for m in CORE if m.startswith(f"{package}.")}
    level = {module: levels[part if part in levels else "*"] for module, part in parts.items()}
    crossing = [(a, b) for a in parts for b in IMPORTS[a] & parts.keys() if parts[a] != parts[b]]
    assert crossing and [(a, b) for a, b in crossing if level[b] >= level[a]] == []


def test_no_modules_import_one_another_in_a_cycle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == SOURCES.keys()


def test_the_core_imports_no_adapter():
    assert set().union(*(IMPORTS[module] for module in CORE)) <= CORE.keys()


def test_the_first_format_has_one_entry_point():
    package = "cszo_plugins._storage.format1."
    outside = set().union(*(IMPORTS[module] for module in SOURCES if not module.startswith(package)))
    assert {module for module in outside if module.startswith(package)} == {f"{package}__init__"}


def test_every_exit_leads_to_a_stage_that_inherits_from_no_other():
    assert NEXT_STAGE.keys() == set(Exit)
    assert {stage.__bases__ for stage in NEXT_STAGE.values()} == {(Stage,)}


def test_the_oracle_and_the_solvers_state_are_written_only_by_their_own_methods():
    def assigned(tree, owners):
        stores = (node for node in ast.walk(tree) if isinstance(getattr(node, "ctx", None), ast.Store))
        return [text for text in map(ast.unparse, stores) if re.match(rf"(\w+\.)*({owners})\.", text)]

    shared = "oracle|state|model|quadratic|scaling|stencil|interval|hidden|trust"
    writes = {
        name: assigned(tree, shared if "._auto." in name else "oracle") for name, tree in SOURCES.items()
    }
    assert {module: texts for module, texts in writes.items() if texts} == {}


def test_only_the_verdict_gives_a_status():
    """A warm start reads one from its record. Elsewhere `Verdict()` is a run that has not ended."""

    def callers(name):
        return {
            module.removeprefix("cszo_plugins.")
            for module, tree in SOURCES.items()
            for node in ast.walk(tree)
            if isinstance(node, ast.Call) and ast.unparse(node.func) == name and (node.args or node.keywords)
        }

    assert callers("Verdict") == {"_engine.verdict", "_engine.warm_start"}
    assert callers("Claim") == {
        "_auto.seeded.averaging",
        "_auto.sparse_fit.progress",
        "_auto.termination.conclusion",
        "_auto.termination.ending",
        "_multistart.global_search",
        "_paper.iteration",
        "_engine.warm_start",
    }


def test_each_constant_has_its_own_line_and_its_own_name():
    nodes = [node for tree in SOURCES.values() for node in tree.body if isinstance(node, ast.Assign)]
    assert [ast.unparse(node) for node in nodes if isinstance(node.targets[0], ast.Tuple)] == []
    names = Counter(ast.unparse(node.targets[0]) for node in nodes)
    assert [name for name, count in names.items() if count > 1 and re.fullmatch("[A-Z_]{2,}", name)] == []
