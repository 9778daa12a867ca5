"""SCLIP, ClearCLIP and NACLIP against their equations, on a tiny CLIP with random weights."""

import math
from itertools import product

import open_clip
import pytest
import torch
import torch.nn.functional as F

from apro_mm.errors import InputError
from apro_mm.losses import Guide
from apro_mm.ops.refinement import Refinement
from apro_mm.teachers.clip.methods import METHODS
from apro_mm.teachers.clip.pamr import pamr
from apro_mm.teachers.clip.self_attention import attended_features
from apro_mm.teachers.clip.teacher import ClipTeacher, drop_small_classes
from apro_mm.teachers.clip.text import VOCABULARY

pytestmark = pytest.mark.usefixtures("cache")
LATER = ["sclip", "clearclip", "naclip"]
CLASSES = [["sky", "wall"], "cat", ["sofa", "couch"]]


def by_the_equations(tower, image, method):
    """[3, H, W] -> [C, h, w], head by head."""
    h, w = image.shape[1] // 16, image.shape[2] // 16
    table = tower.positional_embedding[1:].reshape(1, 2, 2, -1).permute(0, 3, 1, 2)
    if (h, w) != (2, 2):
        table = F.interpolate(table, scale_factor=((h + 0.1) / 2, (w + 0.1) / 2), mode="bicubic")
    patches = (tower.conv1(image[None]) + table)[0].flatten(1).T
    x = torch.cat([(tower.class_embedding + tower.positional_embedding[0])[None], patches])
    first, last = tower.transformer.resblocks
    x = first(tower.ln_pre(x)[None])[0]
    q, k, v = (last.ln_1(x) @ last.attn.in_proj_weight.T + last.attn.in_proj_bias).chunk(3, 1)
    omega = torch.zeros(1 + h * w, 1 + h * w, dtype=x.dtype)
    for i, j in product(range(h * w), repeat=2):
        omega[1 + i, 1 + j] = math.exp(-(math.dist(divmod(i, w), divmod(j, w)) ** 2) / 50)
    heads = []
    for part in (slice(0, 16), slice(16, 32)):
        qq, kk = q[:, part] @ q[:, part].T / 4, k[:, part] @ k[:, part].T / 4
        attention = dict(
            sclip=qq.softmax(1) + kk.softmax(1),
            clearclip=qq.softmax(1),
            naclip=(kk + omega).softmax(1),
        )
        heads.append(attention[method] @ v[:, part])
    y = last.attn.out_proj(torch.cat(heads, 1))
    if method == "sclip":
        y = x + y + last.mlp(last.ln_2(x + y))
    return (tower.ln_post(y) @ tower.proj)[1:].T.reshape(-1, h, w)


@pytest.mark.parametrize("size", [(32, 32), (50, 119)])
@pytest.mark.parametrize("method", LATER)
@torch.no_grad()
def test_the_last_block(tiny, method, size):
    tower = open_clip.create_model("Tiny").visual.double().eval()
    for parameter in tower.parameters():
        parameter.normal_(0, 0.3)
    images = torch.randn(2, 3, *size).double()
    expected = torch.stack([by_the_equations(tower, image, method) for image in images])
    actual = attended_features(tower, images, METHODS[method])
    torch.testing.assert_close(actual, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("method", LATER)
def test_from_windows_to_labels(tiny, method):
    options = dict(method=method, window=48, stride=32, background_threshold=0.6, logit_scale=12)
    teacher, rgb = ClipTeacher(**tiny, classes=CLASSES, **options), torch.rand(3, 39, 100) * 255
    tower, text = teacher.loaded
    statistics = torch.tensor([open_clip.OPENAI_DATASET_MEAN, open_clip.OPENAI_DATASET_STD])
    image = (rgb / 255 - statistics[0, :, None, None]) / statistics[1, :, None, None]
    total, count = torch.zeros(5, 39, 100), torch.zeros(100)
    for left in (0, 32, 52):
        window, top = image[..., left : left + 48], 4 * (method == "clearclip")
        window = F.pad(window, [0, 0, 4, 5]) if top else window
        features = F.normalize(by_the_equations(tower, window, method), dim=0)
        cosines = torch.einsum("kc,chw->khw", text, features)[None]
        cosines = F.interpolate(cosines, window.shape[1:], mode="bilinear")[0]
        total[..., left : left + 48] += cosines[:, top : top + 39]
        count[left : left + 48] += 1
    by_name = (12 * F.interpolate((total / count)[None], (60, 150), mode="bilinear")[0]).softmax(0)
    by_class = torch.stack([by_name[:2].amax(0), by_name[2], by_name[3:].amax(0)])

    guide = Guide.from_rgb(rgb[None])
    threshold = teacher.background_threshold = float(by_class.amax(0).median()) + 1e-4
    scores = teacher.scores(guide, (60, 150))
    torch.testing.assert_close(scores[0, 1:], by_class[1:])
    expected = torch.where(by_class.amax(0) < threshold, 0, by_class.argmax(0))
    assert (scores[0].argmax(0) == expected).float().mean() > 0.999
    assert teacher.names == ["sky", "cat", "sofa"]
    teacher.refinement = Refinement()
    torch.testing.assert_close(teacher.scores(guide, (60, 150)), Refinement()(scores, guide.image))


def test_their_names_are_the_mean_of_imagenets_templates(tiny):
    model = open_clip.create_model("Tiny", tiny["weights"]).eval()
    prompts = [template.format("cat") for template in VOCABULARY["imagenet_templates"]]
    each = model.encode_text(open_clip.get_tokenizer("Tiny")(prompts), normalize=True)
    teacher = ClipTeacher(**tiny, classes=CLASSES, method="naclip")
    text = teacher.loaded.text
    assert len(prompts) == 80
    torch.testing.assert_close(text[2], F.normalize(each.mean(0), dim=0))
    torch.testing.assert_close(teacher.class_embeddings()[0], F.normalize(text[0] + text[1], dim=0))


def test_small_classes_are_dropped():
    winners = torch.tensor([0] + [1] * 18 + [2] * 2).view(1, 1, -1)
    probabilities = F.one_hot(winners).permute(0, 3, 1, 2) * 0.7 + 0.1
    assert drop_small_classes(probabilities, 0.1).amax((0, 2, 3)).tolist() == pytest.approx(
        [0.8, 0.8, 0]
    )
    assert torch.equal(drop_small_classes(probabilities, 0.09), probabilities)


def test_pamr_by_brute_force():
    height, width = 11, 19
    image, scores = torch.randn(3, height, width).double(), torch.randn(2, height * width).double()
    affinity = torch.zeros(height * width, height * width).double()
    for y, x in product(range(height), range(width)):
        steps = list(product((8, 16), (-1, 0, 1), (-1, 0, 1)))
        rows = torch.tensor([y + d * down for d, down, _ in steps]).clamp(0, height - 1)
        columns = torch.tensor([x + d * right for d, _, right in steps]).clamp(0, width - 1)
        values = image[:, rows, columns]
        logits = -(values - image[:, y, x, None]).abs() / (1e-8 + 0.1 * values.std(1, keepdim=True))
        logits = logits.mean(0).masked_fill(
            torch.tensor([s[1:] == (0, 0) for s in steps]), -math.inf
        )
        affinity[y * width + x].index_add_(0, rows * width + columns, logits.softmax(0))
    expected = scores @ torch.linalg.matrix_power(affinity, 10).T
    actual = pamr(scores.view(1, 2, height, width), image[None])
    torch.testing.assert_close(actual.view(2, -1), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(method="clip"), "must be one of maskclip, sclip"),
        (dict(method="sclip", key_smoothing=True), "is for MaskCLIP"),
        (dict(window=64, stride=65), "stride no longer"),
        (dict(classes=[["a", "b"], "b"]), "distinct"),
    ],
)
def test_wrong_options_are_named(tiny, options, message):
    with pytest.raises(InputError, match=message):
        ClipTeacher(**tiny, **{"classes": ["a"], **options})
