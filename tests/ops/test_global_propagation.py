import higra as hg
import numpy as np
import pytest
import torch

from apro_mm.ops import BuildTree, GlobalPropagation, build_tree, global_propagate, reference
from tests.ops.cases import KINDS, TOLERANCE, assert_close, make_guide, random_shape


@pytest.mark.parametrize("kind", KINDS)
def test_tree_is_kruskals_with_ties_broken_by_edge_index(device, kind):
    guide = make_guide(kind, 2, 9, 13)
    tree = BuildTree()(guide.to(device)).to("cpu")
    for image in range(2):
        expected = reference.spanning_edges(guide[image])
        start = tree.edges[image].long() % 117
        end = start + torch.where(tree.edges[image] < 117, 13, 1)
        assert torch.equal(torch.stack([start, end], 1), expected)
        assert torch.equal(tree.costs[image], reference.edge_costs(guide[image], expected))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("second_pass", [None, "self", "feature"])
def test_matches_the_equations(device, kind, second_pass):
    for seed in range(2):
        batch, channels, height, width = random_shape(seed + 10 * KINDS.index(kind))
        pred = torch.rand(
            batch, min(channels, 3) if second_pass == "self" else channels, height, width
        )
        guides = [make_guide(kind, batch, height, width), make_guide("noise", batch, height, width)]
        zetas = [0.01, 0.1][seed], [0.07, 0.3][seed] if second_pass else None

        def run(function, convert, pred=pred, guides=guides, zetas=zetas):
            feature = convert(guides[1]) if second_pass == "feature" else None
            return function(convert(pred), convert(guides[0]), *zetas, feature)

        expected = run(reference.global_propagate, torch.Tensor.double)
        for dtype, tolerance in TOLERANCE.items():
            assert_close(
                run(global_propagate, lambda t, d=dtype: t.to(device, d)), expected, tolerance
            )


@pytest.mark.parametrize("size", [(1, 1), (1, 2), (1, 40), (40, 1), (2, 2)])
def test_thin_maps(device, size):
    pred, guide = torch.randn(2, 3, *size).double(), make_guide("noise", 2, *size).double()
    actual = global_propagate(pred.to(device), guide.to(device), 0.1, 0.5)
    assert_close(actual, reference.global_propagate(pred, guide, 0.1, 0.5), 1e-12)


def test_matches_higra_on_a_photograph(device):
    guide, pred = make_guide("photo", 1, 120, 160).double(), torch.rand(1, 1, 120, 160).double()
    graph = hg.get_4_adjacency_graph((120, 160))
    costs = hg.weight_graph(
        graph, guide[0].permute(1, 2, 0).contiguous().numpy(), hg.WeightFunction.L2_squared
    )
    tree, altitudes = hg.bpt_canonical(graph, costs)
    affinity = np.exp(-altitudes / 0.03**2)[tree.parents()]
    leaves = np.stack([pred.flatten().numpy(), np.ones(120 * 160)], 1)
    sums = hg.accumulate_sequential(tree, leaves, hg.Accumulators.sum)
    gifts = affinity[:, None] * (sums[tree.parents()] - sums)
    total = hg.propagate_sequential_and_accumulate(tree, gifts, hg.Accumulators.sum)
    total = total.reshape(-1, 2)[: 120 * 160] + leaves
    expected = torch.from_numpy(total[:, 0] / total[:, 1]).view_as(pred)
    assert_close(global_propagate(pred.to(device), guide.to(device), 0.03), expected, 1e-10)


def test_a_tree_can_be_reused_and_sliced(device):
    pred, guide = torch.rand(3, 2, 9, 11).to(device), make_guide("noise", 3, 9, 11).to(device)
    tree, module = build_tree(guide), GlobalPropagation(0.1, 0.07)
    expected = global_propagate(pred, guide, 0.1, 0.07)
    assert torch.equal(module(pred, guide, tree=tree), expected)
    assert torch.equal(module(pred[1:2], guide[1:2], tree=tree[1:2]), expected[1:2])
    for zeta in (0.002, 0.01, 1):  # without `tree`, one pass builds only as much as it needs
        assert torch.equal(
            *(global_propagate(pred, guide, zeta, tree=each) for each in (tree, None))
        )


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_precision_follows_each_channels_scale(device, scale):
    pred, guide = torch.randn(1, 2, 9, 11), make_guide("noise", 1, 9, 11)
    scales = torch.tensor([1, scale]).view(2, 1, 1)
    actual = global_propagate((pred * scales).to(device), guide.to(device), 0.1).cpu() / scales
    assert_close(actual, reference.global_propagate(pred.double(), guide.double(), 0.1), 1e-5)


def test_extreme_zetas(device):
    pred, guide = torch.rand(1, 1, 4, 6), torch.zeros(1, 1, 4, 6)
    guide[..., 3:] = 1
    halves = torch.cat([half.mean().expand_as(half) for half in pred.chunk(2, 3)], 3)
    pred, guide = pred.to(device), guide.to(device)
    assert_close(global_propagate(pred, guide, 1e-200, 1e-200), halves, 1e-6)
    assert_close(global_propagate(pred, guide, 1e200), pred.mean().expand_as(pred), 1e-6)


@pytest.mark.parametrize(("step", "zeta"), [(1e-21, 1e-30), (32.5**0.5, 1), (33.5**0.5, 1)])
def test_edges_at_the_limit_of_what_one_pass_builds(step, zeta):
    pred, guide = torch.rand(1, 1, 1, 5000), (torch.arange(5000) % 2 * step).view(1, 1, 1, -1)
    assert_close(global_propagate(pred, guide, zeta), pred, 1e-6)


def test_sums_do_not_drift_at_2048_by_2048():
    pred = 0.9 + torch.rand(1, 1, 2048, 2048) / 100
    actual = global_propagate(pred, torch.zeros(1, 1, 2048, 2048), 0.01, 0.07)
    assert_close(actual, pred.double().mean().expand_as(pred), 1e-6)
