"""Any teacher that outlines boxes, by the content of its weights."""

from __future__ import annotations

from apro_mm.teachers.promptable import BoxTeacher
from apro_mm.teachers.sam import load_sam
from apro_mm.teachers.sam2 import load_sam2
from apro_mm.weights.defaults import MOBILE_SAM, SAM2
from apro_mm.weights.loading import MOBILE_SAM_KIND, SAM2_KIND, SAM_KIND, find_weights
from apro_mm.weights.sources import Source

BOX_TEACHERS = (MOBILE_SAM_KIND, SAM_KIND, SAM2_KIND)


def teacher_source(weights: Source | None, fast: bool, students_own: str | None = None) -> Source:
    """The one that is named; or else the student's own; or else the default."""
    return weights or students_own or (MOBILE_SAM if fast else SAM2)


def load_box_teacher(weights: Source | None = None) -> BoxTeacher:
    """MobileSAM, SAM or SAM 2.1, from a file, a folder or a hub name. By default, SAM 2.1."""
    found = find_weights(weights or SAM2, BOX_TEACHERS)
    return load_sam2(found.path) if found.kind == SAM2_KIND else load_sam(found.path)
