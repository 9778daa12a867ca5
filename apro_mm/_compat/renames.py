"""Names of earlier releases, and what they are called now."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

PACKAGE = "apro_mm"

# For a released module: each name that it lost, and the module and name that replace it.
RENAMED: dict[str, dict[str, str]] = {
    "backbones.lite_weights": {
        "FILE": "_compat.weights:FILE",
        "REPOSITORY": "_compat.weights:LITE_REPOSITORY",
    },
    "cli.options": {
        "Options": "_compat.options:Options",
        "filled": "_compat.options:filled",
        "has_marks": "_compat.options:has_marks",
        "refuse_options": "_compat.options:refuse_options",
    },
    "data.formats.yolo": {
        "NAME_FILES": "data.formats.yolo_project:NAME_FILES",
        "WITHIN_PIXEL": "_compat.constants:WITHIN_PIXEL",
    },
    "teachers.dino": {
        "FILE": "_compat.weights:FILE",
        "REPOSITORY": "_compat.weights:DINO_REPOSITORY",
        "fetch_dino": "_compat.weights:fetch_dino",
    },
    "workflows.demos": {"run_demo": "_compat.demo:run_demo"},
    "workflows.labelling.beliefs": {
        "Belief": "teachers.box_logits:BoxLogits",
        "ask": "_compat.labelling:ask",
        "confidence": "_compat.labelling:confidence",
        "pooled": "teachers.box_logits:pool",
    },
    "workflows.labelling.contention": {
        "Claim": "inference.overlaps:MaskCandidate",
        "fill_with_what_is_free": "_compat.labelling:fill_with_what_is_free",
        "settle": "_compat.labelling:settle",
    },
    "workflows.labelling.crops": {"carry": "data.crops:resample_to_box"},
    "workflows.labelling.job": {"Seen": "workflows.labelling.job:BoxInImage"},
    "workflows.labelling.request": {"Request": "workflows.labelling.options:LabelOptions"},
    "workflows.labelling.views": {"look": "_compat.labelling:look"},
    "workflows.labelling.with_model": {
        "MARGIN": "inference.prompting:MARGIN",
        "label": "_compat.prediction:label",
        "mask_in_box": "inference.prompting:mask_in_box",
    },
    "workflows.labelling.with_teacher": {"Teaching": "workflows.labelling.options:TeacherOptions"},
    "workflows.marks.labelling": {"Request": "workflows.labelling.options:MarkOptions"},
    "workflows.marks.recipe": {"KEPT": "_compat.constants:KEPT"},
    "workflows.model_choices": {
        "CPU_MODEL": "_compat.constants:CPU_MODEL",
        "GPU_MODEL": "_compat.constants:GPU_MODEL",
    },
    "workflows.trained": {"Trained": "inference.frameworks:ConfiguredModel"},
}

# Packages that have the name of a released module, and the modules that hold its names.
ABSORBED = {
    "data.coarse": ["data.coarse.scores", "workflows.refine"],
    "data.marks": [
        "data.marks.strokes",
        "data.formats.labelme",
        "data.formats.scribblesup",
        "data.formats.whats_the_point",
    ],
}


def resolved(place: str) -> Any:
    module, _, name = place.partition(":")
    return getattr(import_module(f"{PACKAGE}.{module}"), name)


def former_names(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that is still there, but lost names."""
    own = module.partition(".")[2]

    def former(name: str) -> Any:
        if name in RENAMED.get(own, {}):
            return resolved(RENAMED[own][name])
        if own in ABSORBED and (name == "__all__" or _may_be_absorbed(module, name)):
            homes = (vars(import_module(f"{PACKAGE}.{home}")) for home in ABSORBED[own])
            if name == "__all__":
                return [each for home in homes for each in home if each[0] != "_"]
            for home in homes:
                if name in home:
                    return home[name]
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return former


def _may_be_absorbed(package: str, name: str) -> bool:
    """`from package import module` asks too, and must not import the homes."""
    return name[0] != "_" and find_spec(f"{package}.{name}") is None
