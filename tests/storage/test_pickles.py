"""Pickles name only paths that every later release keeps, so that the library's files can move."""

import copy
import inspect
import io
import lzma
import pickle
from importlib import import_module

import numpy as np
import pytest

import cszo_plugins
import cszo_scipy
from cszo_plugins import Optimizer, Status
from cszo_plugins._common.pickling import HOMES
from cszo_plugins._storage.pickled_names import KEPT
from tests.fixtures import archive, private_pickles

pytestmark = pytest.mark.filterwarnings("ignore::cszo_plugins.StorageWarning")

EXPORTS = [getattr(cszo_plugins, name) for name in cszo_plugins.__all__]
CLASSES = [export for export in EXPORTS if isinstance(export, type) and not issubclass(export, Exception)]
ALLOWED = {
    ("cszo_plugins", "_rebuild"),
    *((package.__name__, name) for package in (cszo_plugins, cszo_scipy) for name in package.__all__),
}


def names_in(stored):
    """The library's modules and attributes that loading this pickle looks up."""
    names = set()

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            names.add((module, name))
            return super().find_class(module, name)

    Listener(io.BytesIO(stored)).load()
    return {(module, name) for module, name in names if module.startswith("cszo_")}


@pytest.fixture(scope="module")
def objects():
    return private_pickles.objects()


@pytest.fixture(params=["release 2", "today", "copied"])
def opened(request, objects):
    if request.param == "release 2":
        return pickle.loads(lzma.decompress(private_pickles.FILE.read_bytes()))
    return copy.deepcopy(objects) if request.param == "copied" else pickle.loads(pickle.dumps(objects))


def test_a_result_with_300_variables_keeps_its_inverse_hessian(opened):
    result = opened["large result"]
    assert result.success and result.x == pytest.approx(1, abs=1e-6)
    assert np.diag(result.hess_inv.todense())[2:] == pytest.approx(
        1 / private_pickles.CURVATURES[2:], rel=0.01
    )


def test_a_lifted_point_stays_lifted(opened):
    assert abs(opened["lifted scalar"]).imag != 0
    assert np.abs(opened["lifted query"].point)[0] == abs(opened["lifted scalar"])


def test_a_run_in_two_domains_and_an_error_open(opened):
    result = opened["two domains"].result()
    assert result.status is Status.CONVERGED and result.x.sum() == pytest.approx(1)
    assert isinstance(opened["bad start"], ValueError) and "start" in str(opened["bad start"])


def test_scipys_functions_open(opened, objects):
    assert opened["functions"] == objects["functions"]
    assert opened["shgo method"] == objects["shgo method"]


@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_new_pickles_hold_only_allowed_names(objects, protocol):
    projected = Optimizer([1.0, 2.0], domain=np.abs)
    names = names_in(
        pickle.dumps([objects, archive.public_objects(), projected, projected.result()], protocol)
    )
    assert ("cszo_plugins", "_rebuild") in names and names <= ALLOWED


@pytest.mark.parametrize("cls", CLASSES)
def test_a_public_class_shows_its_source_and_its_path_is_kept_for_pickles(cls):
    assert f"class {cls.__name__}" in inspect.getsource(cls)
    assert cls.__name__ in KEPT[cls.__module__.removeprefix("cszo_plugins.")]


def test_every_kept_path_leads_to_its_namesake():
    for module, names in KEPT.items():
        assert [getattr(import_module(f"cszo_plugins.{module}"), name).__name__ for name in names] == names
    assert {name: getattr(import_module(home), name).__module__ for name, home in HOMES.items()} == HOMES
