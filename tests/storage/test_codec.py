"""Plain data comes back from strict JSON exactly, and nothing else does."""

import json
import math

import numpy as np
import pytest

from cszo_plugins import Box, Noise, Status
from cszo_plugins._common.saved import saved
from cszo_plugins._storage import decode, encode


def through_json(value):
    return decode(json.loads(json.dumps(encode(value), allow_nan=False, sort_keys=True)))


@pytest.mark.parametrize(
    "value",
    [
        (None, True, "@", -0.0, 5e-324, 0.1 + 0.2, math.nan, -math.inf, -(2**127), complex(math.inf, -0.0)),
        [np.float64("nan"), np.float32(0.1), np.int64(2**62), np.bool_(True), np.complex128(1 + 1e-300j)],
        {3: [(1, 2)], (1, "a"): bytearray(b"\0\1"), "@": {}},
        (Status.STOPPED, Noise(real=0.5), Box([0, -np.inf], 1)),
        (np.zeros((0, 3)), np.array(2.5), np.array([True, False]), np.arange(3), np.array([np.nan + 1j])),
    ],
)
def test_plain_data_comes_back_with_its_types(value):
    assert repr(through_json(value)) == repr(value)


def test_arrays_keep_their_layout_and_what_they_share():
    matrix, items = np.random.default_rng(0).standard_normal((4, 5)), [1]
    views = (matrix, matrix.T, matrix[::-1, 2], np.broadcast_to(matrix[1], (3, 5)), np.asfortranarray(matrix))
    copies, same, lists = through_json((views, matrix, (items, items)))
    assert same is copies[0]
    assert lists[0] is lists[1]
    matrix += 1
    same += 1
    for copy, view in zip(copies, views, strict=True):
        np.testing.assert_array_equal(copy, view)
        assert (copy.strides, copy.flags.writeable) == (view.strides, view.flags.writeable)


def test_a_small_view_does_not_store_its_whole_array():
    row = (np.arange(10**5) * (1 + 2j)).reshape(-1, 10)[500].imag
    assert len(json.dumps(encode(row))) < 500
    np.testing.assert_array_equal(through_json(row), row)


@pytest.mark.parametrize(
    "tree",
    [
        {"@": "pathlib.Path"},
        {"@": "box", "lower": 0.0},
        {"@": "noise", "colour": 0.0},
        {"@": "status", "of": "__class__"},
        {"@": "(array)", "dtype": "O", "shape": [1], "buffer": 0},
        {"@": "(array)", "dtype": "<f8", "shape": [2], "buffer": 0},
        {"@": "(array)", "dtype": "<f8", "shape": [1], "buffer": 0, "offset": -8},
        {"@": "(array)", "dtype": "<f8", "shape": [2], "buffer": 1, "strides": [800]},
        {"@": "(same)", "of": 0},
    ],
)
def test_a_malformed_document_is_refused(tree):
    with pytest.raises(ValueError):
        decode({"tree": tree, "buffers": ["AAAAAAAAAAA=", ""]})


@pytest.mark.parametrize("value", [len, {1}, np.array(["a"]), object()])
def test_what_is_not_plain_data_is_refused(value):
    with pytest.raises(TypeError, match="cannot be stored"):
        encode([value])


def test_two_classes_cannot_share_a_name():
    with pytest.raises(ValueError, match="another name"):
        saved("noise")(type("Other", (), {}))
