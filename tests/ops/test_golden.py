"""Outputs of the authors' own code."""

import numpy as np
import pytest
import torch

from apro_mm.ops import global_propagate, local_propagate
from tests.ops.cases import assert_close


@pytest.fixture
def golden(assets, device):
    with np.load(assets / "golden/ops.npz") as arrays:
        return {name: torch.from_numpy(array)[None].to(device) for name, array in arrays.items()}


def test_one_pass(golden):
    assert_close(global_propagate(golden["pred"], golden["guide"], 0.01), golden["gp_0_01"], 1e-4)


@pytest.mark.parametrize(
    ("name", "zetas"), [("gp_0_01_then_0_07", (0.01, 0.07)), ("gp_0_03_then_0_03", (0.03, 0.03))]
)
def test_two_passes(golden, name, zetas):
    # The release rounds its costs before it picks the tree, and so picks a few other edges.
    error = (global_propagate(golden["pred"], golden["guide"], *zetas) - golden[name]).abs()
    assert error.max() <= 2e-3 and error.mean() <= 1e-5


@pytest.mark.parametrize(
    ("name", "size"), [("lp_k5_boxed", 5), ("lp_k3_boxed", 3), ("lp_k5_free", 5)]
)
def test_local(golden, name, size):
    mask = torch.zeros_like(golden["pred"])
    for plane, (x0, y0, x1, y1) in zip(mask[0], golden["boxes"][0], strict=True):
        plane[y0:y1, x0:x1] = 1
    mask = mask if name.endswith("boxed") else None
    actual = local_propagate(golden["pred"], golden["guide"], kernel_size=size, mask=mask)
    assert_close(actual, golden[name], 1e-4)
