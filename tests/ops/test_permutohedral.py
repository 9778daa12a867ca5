import pytest
import skimage.data
import torch
import torch.nn.functional as F

from apro_mm.ops.dense_crf import dense_crf
from apro_mm.ops.permutohedral import Lattice, pixel_features

SIZE = torch.Size((30, 40))


@pytest.fixture(scope="module")
def rgb():
    photo = torch.from_numpy(skimage.data.astronaut()).permute(2, 0, 1).float()
    return F.interpolate(photo[None], SIZE, mode="area")[0]


def exact_kernel(features):
    return torch.exp(-torch.cdist(features, features).square() / 2)


def test_features_are_x_y_and_colour(rgb):
    features = pixel_features(SIZE, 2.0, rgb, 4.0).view(*SIZE, 5)
    assert features[3, 8].tolist() == [4, 1.5, *(rgb[:, 3, 8] / 4).tolist()]


@pytest.mark.parametrize(("spatial_std", "colour_std"), [(1, None), (4, None), (8, 13), (8, 40)])
def test_the_filter_is_near_the_exact_sum(rgb, spatial_std, colour_std):
    features = pixel_features(SIZE, spatial_std, rgb if colour_std else None, colour_std)
    right_half = (torch.arange(SIZE.numel()) % SIZE[1] >= 20)[:, None]
    values = torch.cat([torch.ones_like(right_half), right_half, rgb.flatten(1).T / 255], 1)
    ours = Lattice(features).filter(values)

    def error(features):
        exact = exact_kernel(features) @ values
        return (ours[:, 1:] / ours[:, :1] - exact[:, 1:] / exact[:, :1]).abs().mean()

    assert error(features) < 0.01
    assert error(features) < min(error(features * 1.5), error(features / 1.5)) / 1.3
    assert 0.4 < (ours[:, 0] / exact_kernel(features).sum(1)).mean() < 1


@pytest.mark.parametrize("dims", [1, 2, 5])
def test_each_point_is_a_mean_of_its_simplex(dims):
    lattice = Lattice(20 * torch.randn(500, dims).double())
    assert lattice.weights.min() >= 0
    torch.testing.assert_close(lattice.weights.sum(1), torch.ones(500).double())
    assert all(len(set(corners)) == dims + 1 for corners in lattice.vertices.tolist())


def test_keys_that_would_overflow_are_refused():
    with pytest.raises(ValueError, match="too many standard deviations"):
        Lattice(1e4 * torch.randn(50, 5))


def test_the_dense_crf_is_near_exact_mean_field(rgb):
    logits = F.interpolate(3 * torch.randn(1, 3, 4, 5), SIZE, mode="bilinear")[0]
    near, alike = (
        exact_kernel(each) for each in (pixel_features(SIZE, 1), pixel_features(SIZE, 8, rgb, 20))
    )
    kernel = 3 * near / near.sum(1, keepdim=True) + 4 * alike / alike.sum(1, keepdim=True)
    unary = scores = logits.flatten(1).T
    for _ in range(10):
        scores = unary + kernel @ scores.softmax(1)
    ours = dense_crf(logits, rgb, bilateral_std=8, colour_std=20).argmax(0).flatten()
    changed, wrong = ((scores.argmax(1) != each).sum() for each in (unary.argmax(1), ours))
    assert changed > 100 and wrong < changed / 4
