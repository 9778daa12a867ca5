"""Import paths of earlier releases, and where their contents are now."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# An old module, and the modules that hold its names. All are within apro_mm.
MOVES = {
    "data.coarse": ["workflows.refine", "data.formats.scores"],
    "data.coco": ["data.formats.coco", "data.annotations", "data.masks"],
    "data.marks": [
        "data.strokes",
        "data.formats.labelme",
        "data.formats.scribblesup",
        "data.formats.whats_the_point",
    ],
    "data.demo_set": ["workflows.demos.scenes"],
    "data.voc": ["workflows.convert_voc"],
    "data.voc_boxes": ["data.formats.voc"],
    "data.yolo": ["data.formats.yolo"],
    "det.demo": ["workflows.demos.boxes"],
    "det.own_data": [],
    "det.own_data.completion": ["workflows.labelling.completion"],
    "det.own_data.labelling": ["workflows.labelling.with_model"],
    "det.own_data.prediction": ["workflows.prediction"],
    "det.own_data.recipe": ["workflows.recipe"],
    "det.own_data.trained": ["workflows.trained"],
    "det.own_data.training": ["workflows.training"],
    "det.own_data.work_dir": ["workflows.work_dir"],
    "det.released": ["workflows.convert_checkpoint"],
    "engine.comparison": ["benchmark.comparison"],
    "install.diagnosis": ["workflows.doctor"],
    "model_choices": ["workflows.model_choices"],
    "refinement": ["ops.refinement"],
    "seg.clip.dense": ["teachers.clip.dense"],
    "seg.clip.segment": ["workflows.segment"],
    "seg.clip.teacher": ["teachers.clip.teacher"],
    "seg.clip.text": ["teachers.clip.text"],
    "seg.demo": ["workflows.demos.marks"],
}


class MovedModules(MetaPathFinder, Loader):
    """A module that moved whole is the same object under both names."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != __package__ or old not in MOVES:
            return None
        return ModuleSpec(name, self, is_package=not MOVES[old])

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        homes = [import_module(f".{new}", __package__) for new in MOVES[old]]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in reversed(homes):
            public = {name: value for name, value in vars(home).items() if name[0] != "_"}
            vars(module).update(public)


def keep_old_paths() -> None:
    sys.meta_path.append(MovedModules())
