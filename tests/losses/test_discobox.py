"""DiscoBox against its equations."""

import itertools
import math

import pytest
import torch
import torch.nn.functional as F

from apro_mm.losses import BoxProjectionLoss, DiscoBoxLoss, Group, Guide, Instances
from apro_mm.losses.correspondence import Object, ObjectBank, priors_in_box, transfer
from apro_mm.losses.discobox import mean_field, window_weights

PIXELS = list(itertools.product(range(8), range(9)))
PLACES = list(itertools.product(range(7), repeat=2))


def labels_by_pixels(pred, image, box, priors=(0, 0)):
    kernel = torch.zeros(72, 72).double()
    for (i, (y, x)), (j, (v, u)) in itertools.product(enumerate(PIXELS), repeat=2):
        if abs(y - v) <= 1 and abs(x - u) <= 1:
            step = (image[:, y, x] - image[:, v, u]).square().sum()
            kernel[i, j] = 2 * math.exp(-step / 0.5 - math.dist((y, x), (v, u)) ** 2 / 1800)
    q = torch.where(box * pred > 0.5, 0.9, 0.1).flatten().double()
    for _ in range(10):
        inside = box.flatten() * ((kernel @ q.log()).exp() + 0.01 * priors[0])
        outside = (kernel @ (1 - q).log()).exp() + 0.01 * priors[1]
        q = torch.where(inside > outside, 0.9, 0.1).double()
    return (q > 0.5).view(8, 9).double()


@pytest.fixture
def group():
    """Two predictions of one object, of which the second suits it better."""
    image = 0.2 * torch.randn(1, 3, 8, 9).double()
    image[..., 5:] += 1
    logits = torch.randn(1, 2, 8, 9).double() + torch.linspace(-2, 2, 9)
    box = torch.zeros_like(logits)
    box[..., 1:7, 2:] = 1
    instances = Instances(
        torch.tensor([3, 3]),
        torch.tensor([1, 1]),
        torch.tensor([[2.0, 1, 9, 7]] * 2),
        torch.tensor([1, 0]),
    )
    guide = Guide(image, torch.rand(1, 4, 8, 9).requires_grad_())
    teacher = Group(logits + torch.randn_like(logits), Guide(image, guide.feature.detach()), box)
    return Group(logits.requires_grad_(), guide, box).told(instances=instances, teacher=teacher)


def test_both_mean_field_terms_pixel_by_pixel(group):
    pred, near_box, dices = group.logits[0].sigmoid(), torch.zeros(8, 9), []
    near_box[:, 1:] = 1
    for own, taught in zip(pred, group.context.teacher.logits[0].sigmoid(), strict=True):
        label = labels_by_pixels((own + taught) / 2, group.guide.image[0], group.region[0, 0])
        assert 0 < label.sum() < 42
        own = own * near_box
        dices.append(1 - 2 * (own * label).sum() / (own.square().sum() + label.sum() + 0.002))
    losses = DiscoBoxLoss(gates=(9, 9)).pooled([group])
    assert losses["loss_correspondence"] == 0
    for name, expected, damping in (
        ("loss_mean_field", sum(dices) / 2, 1),
        ("loss_transferred", dices[1], 0.01),
    ):
        torch.testing.assert_close(losses[name], expected)
        pair = losses[name], damping * expected
        torch.testing.assert_close(
            *(torch.autograd.grad(each, group.logits, retain_graph=True) for each in pair)
        )


def test_priors_join_the_votes(group):
    pred, image, box = (
        group.logits[:, :1].detach().sigmoid(),
        group.guide.image,
        group.region[:, :1],
    )
    priors = 50 * torch.rand(2, 1, 1, 8, 9).double()
    actual = mean_field(pred, window_weights(image), box, priors)
    expected = labels_by_pixels(pred[0, 0], image[0], box[0, 0], priors.flatten(1))
    assert torch.equal(actual[0, 0], expected)
    assert not torch.equal(actual, mean_field(pred, window_weights(image), box))


def test_the_terms_start_as_the_projection_loss_falls(group):
    now = BoxProjectionLoss(1.0, 0.002)(group.logits, group.region).item()
    loss, level = DiscoBoxLoss(gates=(now + 1, now + 0.5), smallest_stored=5), 2
    for _ in range(22):
        losses, level = loss.pooled([group]), 0.9 * level + 0.1 * now
        assert losses["projection_mean"].item() == pytest.approx(level, rel=1e-5)
        assert (losses["loss_mean_field"] > 0) == (level < now + 1)
        assert (losses["loss_transferred"] > 0) == (level < now + 0.5)
    assert level < now + 0.5 and len(loss.bank.kept[1]) > 5


def test_correspondence_trains_the_feature_once_there_are_five_matches(group):
    sure = group.logits.detach().new_tensor([-20] * 5 + [20] * 4).expand(1, 2, 8, 9)
    group = Group(sure, *group[1:]).told(instances=group.context.instances)
    loss = DiscoBoxLoss(gates=(9, 9), smallest_stored=5)
    errors = [loss.pooled([group])["loss_correspondence"] for _ in range(6)]
    assert [bool(error) for error in errors] == [False] * 5 + [True]
    assert torch.autograd.grad(errors[-1], group.guide.feature)[0].any()


def an_object(label=0, width=200, feature=None, mask=None):
    feature = torch.ones(4, 7, 7) if feature is None else feature
    mask = (torch.arange(28) < 14).expand(28, 28).float() if mask is None else mask
    return Object(label, [0, 0, width, 200], F.normalize(feature, dim=0), mask)


@pytest.mark.parametrize(
    ("fifth", "is_alike"),
    [
        (an_object(), True),
        (an_object(width=170), True),
        (an_object(width=160), False),
        (an_object(width=230), False),
        (an_object(label=1), False),
        (an_object(mask=(torch.arange(28) < 9).expand(28, 28).float()), False),
        (an_object(mask=(torch.arange(28) < 19).expand(28, 28).float()), False),
        (an_object(feature=torch.tensor([1.0, 0, 0, 0]).view(4, 1, 1).expand(4, 7, 7)), False),
    ],
)
def test_the_bank_gives_five_like_objects_or_none(fifth, is_alike):
    bank = ObjectBank(128)
    for each in [*[an_object()] * 4, fifth]:
        bank.add(each)
    assert len(bank.matches(an_object())) == 5 * is_alike


def test_the_bank_keeps_the_last_hundred_large_objects():
    bank = ObjectBank(128)
    for width in [*range(200, 310), 128]:
        bank.add(an_object(width=width))
    assert [each.box[2] for each in bank.kept[0]] == list(range(210, 310))


def plan_by_links(cosines):
    def normalised(rows):
        return rows / rows.sum(1, keepdim=True)

    plan, voters = torch.zeros_like(cosines), {}
    for (i, (y, x)), (j, (v, u)) in itertools.product(enumerate(PLACES), repeat=2):
        plan[i, j] = cosines[i, j] * (max(abs(y - v), abs(x - u)) <= 4)
        voters[i, j] = [
            (i + 7 * dy + dx, j + 7 * dy + dx)
            for dy, dx in itertools.product((-1, 0, 1), repeat=2)
            if all(0 <= each < 7 for each in (y + dy, v + dy, x + dx, u + dx))
        ]
    for _ in range(10):
        rows = plan.tolist()
        votes = [sum(rows[i][j] for i, j in links) / len(links) for links in voters.values()]
        plan = normalised(cosines + normalised(torch.tensor(votes).view(49, 49)))
    return plan


def test_transfer_link_by_link():
    query, *matches = (
        an_object(feature=torch.rand(4, 7, 7).requires_grad_(), mask=torch.rand(28, 28))
        for _ in range(3)
    )
    enlarge = F.interpolate(torch.eye(49).view(1, 49, 7, 7), (28, 28), mode="bilinear").view(49, -1)
    expected, priors = 0, torch.zeros(2, 784)
    for match in matches:
        cosines = query.feature.flatten(1).T @ match.feature.detach().flatten(1)
        plan, chances = plan_by_links(cosines.detach()), cosines.softmax(1)
        expected -= chances.log_softmax(1)[range(49), plan.argmax(1)].mean() / 2
        links = plan * chances.detach()
        links = enlarge.T @ (links / links.sum(1, keepdim=True)) @ enlarge / 16
        for side, (m, n) in enumerate([(query.mask, match.mask), (1 - query.mask, 1 - match.mask)]):
            kept = links * (torch.outer(m.flatten(), n.flatten()) > 0.5)
            priors[side] += kept @ n.flatten().clamp(0.1, 0.9) / 2
    actual, transferred = transfer(query, matches)
    torch.testing.assert_close(actual, expected)
    torch.testing.assert_close(transferred.flatten(1), priors, rtol=1e-3, atol=1e-5)
    torch.testing.assert_close(*(torch.autograd.grad(x, query.feature) for x in (actual, expected)))


def test_priors_are_pasted_into_their_box():
    pasted = priors_in_box(torch.ones(2, 28, 28), [8, 4, 30, 12], (32, 36), (8, 9))
    assert pasted[:, 1:3, 2:8].all() and pasted.sum() == 2 * 12
