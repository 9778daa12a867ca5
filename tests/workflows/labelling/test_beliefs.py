import torch

from apro_mm.teachers.box_logits import right_side_out


def test_a_mask_of_the_background_is_inverted_and_objects_are_not():
    y, x = torch.meshgrid(*[torch.linspace(-1, 1, 60)] * 2, indexing="ij")
    disc, square, cross = 1 - torch.hypot(x, y), torch.ones(60, 60), 0.2 - (x * y).abs()
    ell = torch.maximum(x, y) - 0.6
    result = right_side_out(torch.stack([disc, -disc, square, cross, -cross, ell]))
    assert torch.equal(result, torch.stack([disc, disc, square, cross, cross, ell]))
