import pytest
import torch

from apro_mm.ops import TreeFilter, build_tree, reference, tree_filter
from tests.ops.cases import KINDS, TOLERANCE, assert_close, make_guide


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("size", "groups"), [((7, 10), 1), ((5, 6), 3), ((1, 30), 1), ((1, 1), 3)])
def test_values_and_gradients_match_the_equations(device, kind, size, groups):
    features, embedding = torch.randn(2, 9, *size), torch.randn(2, 6, *size) / 8
    guide, direction = make_guide(kind, 2, *size), torch.randn(2, 9, *size)

    def run(function, device, dtype):
        inputs = [t.to(device, dtype).detach().requires_grad_() for t in (features, embedding)]
        result = function(*inputs, guide.to(device, dtype), 0.7, groups)
        gradients = torch.autograd.grad(
            result, inputs, direction.to(result), materialize_grads=True
        )
        return result, *gradients

    expected = run(reference.tree_filter, "cpu", torch.float64)
    for dtype, tolerance in TOLERANCE.items():
        for actual, wanted in zip(run(tree_filter, device, dtype), expected, strict=True):
            assert_close(actual, wanted, tolerance)


def test_gradcheck(device):
    inputs = [torch.rand(1, 2, 3, 4).double().to(device).requires_grad_() for _ in range(2)]
    tree = build_tree(inputs[1])
    module = TreeFilter(0.5, groups=2)
    # On CUDA, torch's atomic additions land in any order.
    assert torch.autograd.gradcheck(lambda x, e: module(x, e, tree=tree), inputs, nondet_tol=1e-12)


def test_groups_must_divide_both_inputs():
    with pytest.raises(ValueError, match=r"groups=2 .* 4 channels .* 3 of"):
        tree_filter(torch.rand(1, 4, 2, 2), torch.rand(1, 3, 2, 2), groups=2)
