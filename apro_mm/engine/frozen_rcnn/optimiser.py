"""Muon, and a rate that can rise again when a finished run trains on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mmengine.optim import _ParamScheduler
from mmengine.registry import OPTIM_WRAPPER_CONSTRUCTORS, OPTIM_WRAPPERS, PARAM_SCHEDULERS
from torch import nn

from apro_mm.models.muon import Muon, parameter_groups, trapezoid


@OPTIM_WRAPPER_CONSTRUCTORS.register_module()
class MuonConstructor:
    """For an `optim_wrapper` whose `optimizer` has `lr` and `weight_decay`."""

    def __init__(self, optim_wrapper_cfg: dict, paramwise_cfg: dict | None = None) -> None:
        if paramwise_cfg:
            raise ValueError("MuonConstructor groups the parameters itself; drop paramwise_cfg")
        self.options = {"type": "OptimWrapper", **optim_wrapper_cfg}

    def __call__(self, model: nn.Module) -> Any:
        optimiser = Muon(parameter_groups(model), **self.options["optimizer"])
        others = {name: value for name, value in self.options.items() if name != "optimizer"}
        return OPTIM_WRAPPERS.build(others, default_args=dict(optimizer=optimiser))


@PARAM_SCHEDULERS.register_module()
class TrapezoidLR(_ParamScheduler):
    """Rises, holds, and falls linearly: once for the whole run, or anew from each of `restarts`."""

    def __init__(self, optimizer: Any, restarts: Sequence[int] = (), **options: Any) -> None:
        self.restarts = list(restarts)
        super().__init__(optimizer, param_name="lr", **options)

    def load_state_dict(self, state_dict: dict) -> None:
        """The schedule stays the config's, which may have grown since."""
        super().load_state_dict(state_dict | dict(end=self.end, restarts=self.restarts))
        for group, rate in zip(self.optimizer.param_groups, self._get_value(), strict=True):
            group["lr"] = rate

    def _get_value(self) -> list[float]:
        step = self._global_step
        start = max([self.begin, *(each for each in self.restarts if each <= step)])
        end = min([self.end, *(each for each in self.restarts if each > step)])
        return [trapezoid(step - start, end - start) * rate for rate in self.base_values]
