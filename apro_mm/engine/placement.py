"""Finding, in a model's config, a pairwise loss that its head would not know how to call."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mmengine.registry import MODELS, DefaultScope

from apro_mm.errors import InputError
from apro_mm.losses.pairwise import WHERE_IT_GOES, PairwiseLoss

FRAMEWORKS = ("mmdet", "mmseg")
OUR_KEYS = ("loss_pairwise", "loss_projection")
TRUE_MASK_KEYS = ("loss_mask", "loss_dice", "loss_decode")


def check_placement(config: Mapping[str, Any], path: str = "model") -> None:
    """Users' own classes are left alone, as they may call a loss in any way."""
    owner = _class_of(config)
    package = owner.__module__.partition(".")[0] if owner else None
    for key, value in config.items():
        for part in value if isinstance(value, list | tuple) else [value]:
            if not isinstance(part, Mapping):
                continue
            named = _class_of(part)
            is_pairwise = named is not None and issubclass(named, PairwiseLoss)
            in_stock_class = package in FRAMEWORKS and (is_pairwise or key in OUR_KEYS)
            if in_stock_class or (package == "apro_mm" and is_pairwise and key in TRUE_MASK_KEYS):
                raise InputError(
                    f"{path}.{key}: {config['type']} cannot use {part.get('type')} there. "
                    f"{WHERE_IT_GOES}"
                )
            check_placement(part, f"{path}.{key}")


def _class_of(config: Mapping[str, Any]) -> type | None:
    named = config.get("type")
    if isinstance(named, str) and "." not in named:  # a dotted name would be imported
        scope = DefaultScope.get_current_instance()
        with MODELS.switch_scope_and_registry(scope and scope.scope_name) as registry:
            named = registry.get(named)
    return named if isinstance(named, type) else None
