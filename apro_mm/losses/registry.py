"""MMEngine's part in the losses. They also work without it, only not from a config."""

from __future__ import annotations

from typing import TypeVar

try:
    from mmengine.logging import MessageHub
    from mmengine.registry import MODELS
except ImportError:
    MessageHub = MODELS = None

Loss = TypeVar("Loss", bound=type)


def registered(loss: Loss) -> Loss:
    """Lets a config name the class."""
    return loss if MODELS is None else MODELS.register_module(module=loss)


def running_iteration() -> int | None:
    """That of the MMEngine runner, if one is training."""
    return None if MessageHub is None else MessageHub.get_current_instance().get_info("iter")
