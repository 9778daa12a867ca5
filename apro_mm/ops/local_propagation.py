"""Local affinity propagation (LP)."""

from __future__ import annotations

from torch import Tensor, nn

from apro_mm.ops import library
from apro_mm.ops.checks import at_least_fp32, check_guide, check_maps, check_positive, check_window


def local_propagate(
    pred: Tensor,
    guide: Tensor,
    zeta: float = 0.15,
    kernel_size: int = 5,
    num_iters: int = 20,
    mask: Tensor | None = None,
) -> Tensor:
    """Averages `pred` over a window, again and again, with weights exp(-‖I_i - I_j‖² / zeta²).

    Args:
        pred: [B, K, H, W]
        guide: [B, C, H, W]; the paper's zetas assume RGB with ImageNet's mean and std.
        mask: [B, K, H, W], boolean or fractional. It multiplies the start and every iteration.

    Returns:
        [B, K, H, W] in the dtype of `pred`, without gradient. A channel is all NaN if it, its
        mask or its guide holds NaN or Inf.
    """
    check_maps("pred", pred)
    check_guide("guide", guide, pred)
    check_positive("zeta", zeta)
    check_window(kernel_size, num_iters)
    values = at_least_fp32(pred.detach())
    if mask is not None:
        if mask.shape != pred.shape or mask.device != pred.device:
            raise ValueError(
                f"mask is {list(mask.shape)} on {mask.device}, "
                f"but pred is {list(pred.shape)} on {pred.device}"
            )
        mask = mask.detach().to(values.dtype)
    guide = guide.detach().to(values.dtype)
    return library.propagate_window(values, guide, mask, zeta, kernel_size, num_iters).to(
        pred.dtype
    )


class LocalPropagation(nn.Module):
    """`local_propagate` as a module."""

    def __init__(self, zeta: float = 0.15, kernel_size: int = 5, num_iters: int = 20) -> None:
        super().__init__()
        check_positive("zeta", zeta)
        check_window(kernel_size, num_iters)
        self.zeta = zeta
        self.kernel_size = kernel_size
        self.num_iters = num_iters

    def forward(self, pred: Tensor, guide: Tensor, mask: Tensor | None = None) -> Tensor:
        """pred and mask: [B, K, H, W]; guide: [B, C, H, W]"""
        return local_propagate(pred, guide, self.zeta, self.kernel_size, self.num_iters, mask)

    def extra_repr(self) -> str:
        return f"zeta={self.zeta}, kernel_size={self.kernel_size}, num_iters={self.num_iters}"
