"""Inputs for the op tests."""

import skimage.data
import torch
import torch.nn.functional as F

KINDS = ["photo", "noise", "ties", "flat", "ramp", "checkerboard"]
TOLERANCE = {torch.float32: 1e-5, torch.float64: 1e-12}


def make_guide(kind, batch, height, width):
    """[batch, 3, height, width], in steps of 2^-8 or coarser, so that costs are exact in fp32."""
    y, x = torch.meshgrid(torch.arange(height), torch.arange(width), indexing="ij")
    shape = (batch, 3, height, width)
    if kind == "photo":
        photo = torch.from_numpy(skimage.data.astronaut()).permute(2, 0, 1)[None].float()
        photo = F.interpolate(photo, (height, width), mode="bilinear").round() / 64
        return torch.cat([photo.roll(7 * i, 3) for i in range(batch)])
    if kind == "ramp":  # one chain of merges, as deep as the image is large
        snake = y * width + torch.where(y % 2 == 0, x, width - 1 - x)
        return (snake / 256).expand(shape).clone()
    return {
        "noise": torch.randint(64, shape) / 256,
        "ties": torch.randint(2, shape) / 64,
        "flat": torch.full(shape, 0.5),
        "checkerboard": ((x + y) % 2 / 64).expand(shape).clone(),
    }[kind]


def random_shape(seed):
    torch.manual_seed(seed)
    return [int(torch.randint(1, limit, ())) for limit in (3, 11, 14, 22)]


def assert_close(actual, expected, tolerance):
    torch.testing.assert_close(
        actual.cpu().double(), expected.cpu().double(), rtol=0, atol=tolerance
    )


def on_threads(call, counts):
    """The result of `call` with each number of threads."""
    before, results = torch.get_num_threads(), []
    try:
        for threads in counts:
            torch.set_num_threads(threads)
            results.append(call())
    finally:
        torch.set_num_threads(before)
    return results
