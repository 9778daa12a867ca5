"""Import paths of earlier releases, and where their contents are now."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

from apro_mm._compat.renames import PACKAGE, RENAMED, resolved

# An old module, and the modules that hold its names. All are within apro_mm.
MOVES = {
    "backbones.lite_weights": ["weights.lite", "weights.hub"],
    "data.boxes": ["data.reading.boxes"],
    "data.coco": ["data.formats.coco", "data.annotations", "data.masks"],
    "data.collector": ["data.reading.collector"],
    "data.demo_set": ["workflows.demos.scenes"],
    "data.discovery": ["data.reading.discovery"],
    "data.formats.score_guesses": ["data.coarse.guesses"],
    "data.formats.scores": ["data.coarse.scores"],
    "data.image_folder": ["data.reading.image_folder"],
    "data.mark_files": ["data.marks.files"],
    "data.marked_images": ["data.marks.images"],
    "data.marked_set": ["data.marks.marked_set"],
    "data.report": ["data.reading.report"],
    "data.shapes": ["data.reading.shapes"],
    "data.source": ["data.reading.source"],
    "data.strokes": ["data.marks.strokes"],
    "data.tensor_files": ["weights.tensor_files"],
    "data.torchscript": ["weights.torchscript"],
    "data.voc": ["workflows.convert_voc"],
    "data.voc_boxes": ["data.formats.voc"],
    "data.xml": ["data.reading.xml"],
    "data.yolo": ["data.formats.yolo"],
    "det.demo": ["workflows.demos.boxes"],
    "det.own_data": [],
    "det.own_data.completion": ["inference.completion"],
    "det.own_data.labelling": ["workflows.labelling.with_model"],
    "det.own_data.prediction": ["_compat.prediction"],
    "det.own_data.recipe": ["workflows.recipe"],
    "det.own_data.trained": ["workflows.trained"],
    "det.own_data.training": ["_compat.training"],
    "det.own_data.work_dir": ["data.work_dir"],
    "det.released": ["workflows.convert_checkpoint"],
    "engine.comparison": ["benchmark.comparison"],
    "install.diagnosis": ["workflows.doctor"],
    "model_choices": ["workflows.model_choices"],
    "moves": ["_compat.moves"],
    "refinement": ["ops.refinement"],
    "seg.clip.dense": ["teachers.clip.dense"],
    "seg.clip.segment": ["workflows.segment"],
    "seg.clip.teacher": ["teachers.clip.teacher"],
    "seg.clip.text": ["teachers.clip.text"],
    "seg.demo": ["workflows.demos.marks"],
    "teachers.weights": ["weights.download"],
    "workflows.labelling.beliefs": ["teachers.box_logits", "teachers.views", "inference.blending"],
    "workflows.labelling.completion": ["inference.completion"],
    "workflows.labelling.contention": ["inference.overlaps"],
    "workflows.labelling.crops": ["data.crops"],
    "workflows.labelling.request": ["workflows.labelling.options"],
    "workflows.labelling.student": ["models.student"],
    "workflows.labelling.views": ["teachers.views"],
    "workflows.labelling.workers": ["workers"],
    "workflows.marks.outputs": ["workflows.label_folder"],
    "workflows.marks.prediction": ["_compat.prediction"],
    "workflows.marks.recipe": ["workflows.train.segmentors"],
    "workflows.marks.training": ["_compat.mark_training"],
    "workflows.model_choices": ["workflows.train.choices"],
    "workflows.prediction": ["_compat.prediction"],
    "workflows.recipe": [
        "workflows.train.detectors",
        "workflows.train.framework",
        "workflows.train.driver",
    ],
    "workflows.trained": ["inference.frameworks"],
    "workflows.training": ["_compat.training"],
    "workflows.work_dir": ["data.work_dir"],
}


class MovedModules(MetaPathFinder, Loader):
    """A module that moved whole is the same object under both names."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != PACKAGE or old not in MOVES:
            return None
        return ModuleSpec(name, self, is_package=not MOVES[old])

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        homes = [import_module(f"{PACKAGE}.{new}") for new in MOVES[old]]
        if len(homes) == 1 and old not in RENAMED:
            sys.modules[module.__name__] = homes[0]
            return
        for home in reversed(homes):
            public = {name: value for name, value in vars(home).items() if name[0] != "_"}
            vars(module).update(public)
        vars(module).update({name: resolved(new) for name, new in RENAMED.get(old, {}).items()})


def keep_old_paths() -> None:
    sys.meta_path.append(MovedModules())
