"""What every op promises about dtypes, layouts, bad input and threads."""

import multiprocessing
import subprocess
import sys
from functools import partial

import pytest
import torch

from apro_mm.ops import build_tree, global_propagate, library, local_propagate, tree_filter
from tests.ops.cases import assert_close, make_guide, on_threads

OPS = {
    "one pass": partial(global_propagate, zeta=0.1),
    "two passes": partial(global_propagate, zeta=0.1, refine_zeta=0.07),
    "feature pass": lambda pred, guide: global_propagate(
        pred, guide.nan_to_num(0, 0, 0), 0.1, 0.1, guide
    ),
    "local": partial(local_propagate, num_iters=2),
    "filter": lambda pred, guide: tree_filter(pred, guide.nan_to_num(0, 0, 0), guide),
}
each_op = pytest.mark.parametrize("op", OPS.values(), ids=OPS)


def inputs(device="cpu", shape=(2, 3, 9, 12)):
    return torch.rand(shape).to(device), make_guide("noise", shape[0], *shape[2:]).to(device)


@each_op
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_computed_in_fp32(device, op, dtype):
    pred, guide = (t.to(dtype) for t in inputs(device))
    with torch.autocast(device.type, dtype=torch.bfloat16):
        actual = op(pred, guide)
    assert actual.dtype == dtype and actual.device == pred.device
    assert_close(actual, op(pred.float(), guide.float()), torch.finfo(dtype).eps / 2)


@each_op
def test_any_strides_and_inputs_are_left_alone(device, op):
    pred, guide = inputs(device, (2, 3, 9, 24))
    views = pred.transpose(2, 3)[:, :, ::2], guide[:1].expand(2, -1, -1, -1).mT[:, :, 12:]
    copies = [view.contiguous() for view in views]
    assert_close(op(*views), op(*copies), 1e-6)
    assert all(map(torch.equal, views, copies))


@each_op
@pytest.mark.parametrize("shape", [(0, 3, 4, 5), (2, 0, 4, 5)])
def test_empty_batches(device, op, shape):
    assert op(*inputs(device, shape)).shape == shape


@each_op
@pytest.mark.parametrize("bad", [float("nan"), float("inf"), -float("inf")])
@pytest.mark.parametrize("channels", [3, 15])
def test_a_bad_value_spoils_its_channel_or_its_image_and_nothing_else(device, op, bad, channels):
    pred, guide = inputs(device, (2, channels, 9, 12))
    clean = op(pred, guide)
    bad_pred, bad_guide = pred.clone(), guide.clone()
    bad_pred[0, 1, 4, 5] = bad_guide[0, 1, 4, 5] = bad
    result = op(bad_pred, guide)
    assert not result[0, 1].isfinite().any()
    assert_close(result[:, ::2], clean[:, ::2], 1e-6)
    result = op(pred, bad_guide)
    assert result[0].isnan().all()
    assert_close(result[1], clean[1], 1e-6)
    assert op(torch.full_like(pred, bad), torch.full_like(guide, bad)).isnan().all()


def test_a_mask_hides_no_bad_value(device):
    pred, guide = inputs(device)
    mask = torch.zeros_like(pred)
    pred[0, 0, 0, 0] = mask[0, 1, 0, 0] = float("inf")
    result = local_propagate(pred, guide, mask=mask)
    assert result[0, :2].isnan().all() and not result[0, 2].any()


@pytest.mark.parametrize("op", [global_propagate, local_propagate])
def test_no_gradient(op):
    assert not op(*(t.requires_grad_() for t in inputs())).requires_grad


@each_op
def test_thread_count_changes_no_bit(op):
    results = on_threads(partial(op, *inputs(shape=(3, 11, 40, 50))), (1, 2, 5))
    assert torch.equal(results[0], results[1]) and torch.equal(results[0], results[2])


@each_op
def test_denormals_work_again_afterwards(op):
    op(*inputs(shape=(2, 20, 30, 30)))
    assert (torch.full((100_000,), 1e-38) / 16 > 0).all()


def _in_child(pred, guide, expected):
    torch.set_num_threads(2)
    sys.exit(0 if global_propagate(pred, guide, 0.1, 0.07).tolist() == expected else 1)


def test_threads_work_after_a_fork():
    pred, guide = inputs()
    expected = global_propagate(pred, guide, 0.1, 0.07).tolist()
    child = multiprocessing.get_context("fork").Process(
        target=_in_child, args=(pred, guide, expected)
    )
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


PRED, GUIDE = torch.zeros(2, 3, 4, 5), torch.zeros(2, 3, 4, 5)
POINT = torch.zeros(1, 1, 1, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: global_propagate(PRED, GUIDE[:1]), r"\(1, 4, 5\).*\(2, 4, 5\)"),
        (lambda: local_propagate(PRED, GUIDE.mT), r"\(2, 5, 4\).*\(2, 4, 5\)"),
        (lambda: global_propagate(PRED, GUIDE, tree=build_tree(GUIDE.mT)), r"tree .*\(2, 5, 4\)"),
        (lambda: global_propagate(PRED, GUIDE, 1, 1, GUIDE[:1]), r"refine_guide .*\(1, 4, 5\)"),
        (lambda: global_propagate(PRED, GUIDE, refine_guide=GUIDE), "needs refine_zeta"),
        (lambda: global_propagate(PRED[0], GUIDE), r"\[3, 4, 5\]"),
        (lambda: global_propagate(PRED, GUIDE.to("meta")), "on meta"),
        (lambda: global_propagate(PRED, GUIDE, 0), "zeta .* got 0"),
        (lambda: global_propagate(PRED, GUIDE, 1, -2.5), r"refine_zeta .* got -2\.5"),
        (lambda: local_propagate(PRED, GUIDE, float("nan")), "zeta .* got nan"),
        (lambda: local_propagate(PRED, GUIDE, kernel_size=4), "odd.* got 4"),
        (lambda: local_propagate(PRED, GUIDE, kernel_size=23), "21, got 23"),
        (lambda: local_propagate(PRED, GUIDE, num_iters=-1), "got -1"),
        (lambda: local_propagate(PRED, GUIDE, mask=PRED[:, :1]), r"\[2, 1, 4, 5\]"),
        (lambda: build_tree(GUIDE.byte()), "uint8"),
        (lambda: build_tree(GUIDE[:, :0]), "needs a channel"),
        (lambda: build_tree(POINT.expand(1, 1, 8193, 8192)), "67,108,864 pixels"),
        (lambda: build_tree(POINT.expand(1, 10**6, 1000, 1000)), "1,073,741,824 elements"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.skipif(not hasattr(torch.library, "opcheck"), reason="needs torch 2.4")
def test_opcheck(device):
    pred, guide = inputs(device)
    tree = library.build_tree(guide)
    up = library.root_tree(tree[0], 9, 12)
    for op, arguments in [
        (library.build_tree, (guide,)),
        (library.recost_tree, (pred, tree[0])),
        (library.propagate_tree, (pred, *tree, 0.1, 0.07)),
        (library.propagate_window, (pred, guide, None, 0.15, 3, 2)),
        (library.root_tree, (tree[0], 9, 12)),
        (library.sweep_tree, (pred, torch.zeros_like(pred[:, :1]), up)),
    ]:
        assert set(torch.library.opcheck(op, arguments).values()) == {"SUCCESS"}


def test_ops_import_no_mm_package_and_a_missing_module_names_its_cure():
    program = """
import sys, torch
sys.modules['apro_mm._ext'] = None
import apro_mm.ops
assert not [name for name in sys.modules if name.startswith(('mmcv', 'mmengine', 'mmdet', 'mmseg'))]
apro_mm.ops.build_tree(torch.zeros(1, 1, 2, 2))
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "InstallError" in result.stderr and "pip install" in result.stderr.splitlines()[-1]
