"""Checking the model's classes against the data's."""

from __future__ import annotations

from mmengine.dataset import BaseDataset
from mmengine.hooks import Hook
from mmengine.registry import HOOKS
from mmengine.runner import Runner

from apro_mm.data.plurals import counted
from apro_mm.engine.runner import unwrapped
from apro_mm.errors import InputError


@HOOKS.register_module()
class ClassCountHook(Hook):
    """Stops a run whose data and model disagree about the classes, before its first step."""

    def before_train(self, runner: Runner) -> None:
        classes = self._checked_classes(runner, runner.train_dataloader.dataset)
        if runner.val_loop is not None:
            others = self._checked_classes(runner, runner.val_dataloader.dataset)
            if classes != others:
                raise InputError(
                    f"The training classes {classes} differ from the validation classes {others}. "
                    "Give both data sets the same metainfo=dict(classes=...)."
                )

    def before_test(self, runner: Runner) -> None:
        self._checked_classes(runner, runner.test_dataloader.dataset)

    @staticmethod
    def _checked_classes(runner: Runner, dataset: BaseDataset) -> list[str]:
        model = unwrapped(runner.model)
        classes = list(dataset.metainfo["classes"])
        if len(classes) != model.num_classes:
            raise InputError(
                f"The data has {counted(len(classes), 'class')}, but the model's head has "
                f"num_classes={model.num_classes}."
            )
        return classes
