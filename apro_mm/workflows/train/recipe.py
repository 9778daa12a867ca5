"""What the driver asks of each kind of model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from mmengine.config import Config

from apro_mm.calls import Report
from apro_mm.data.annotations import Record
from apro_mm.data.work_dir import WorkDir
from apro_mm.workflows.train.options import TrainOptions


@dataclass
class Recipe(ABC):
    """The driver calls these in their order here. Under torchrun, all ranks call only `fit`."""

    format: ClassVar[int]  # of its run.json

    name: str
    options: TrainOptions
    run: WorkDir
    device: torch.device

    @abstractmethod
    def read_labels(self) -> None:
        """Refuses what it cannot train on, before anything is written."""

    @abstractmethod
    def record(self) -> Record:
        """For run.json: `categories`, and the `settings` that a resumed run must share."""

    @abstractmethod
    def new_config(self) -> Config:
        """All but the data's paths and the length."""

    @abstractmethod
    def attach_data(self, config: Config) -> None:
        """Writes the labels as training reads them, and points the config at them."""

    @abstractmethod
    def set_length(self, config: Config) -> None:
        """Of a new run."""

    def go_on(self, config: Config) -> None:  # noqa: B027
        """Amends the config of a run that has a checkpoint."""

    @abstractmethod
    def fit(self, config: Config) -> dict:
        """Trains, and returns any metrics of the runner's."""

    @abstractmethod
    def report(self, metrics: dict) -> Report: ...

    @property
    def device_name(self) -> str:
        return "CPU" if self.device.type == "cpu" else "GPU"
