"""names.txt has a line for each module of release 46c2169: its path, then its public names."""

import pickle
from importlib import import_module
from pathlib import Path

import pytest

from tests.helpers import run_python

LINES = Path(__file__).with_name("names.txt").read_text().splitlines()


def test_every_released_name_imports():
    lost = [
        f"{module}.{name}"
        for module, *names in map(str.split, LINES)
        for name in ["__name__", *names]
        if not hasattr(import_module(module), name)
    ]
    assert len(LINES) > 240 and lost == []


def test_a_moved_module_is_the_same_object():
    from apro_mm.det.own_data import work_dir

    from apro_mm import refinement

    assert refinement is import_module("apro_mm.ops.refinement")
    assert work_dir is import_module("apro_mm.data.work_dir")
    assert pickle.loads(b"capro_mm.refinement\nRefinement\n.") is refinement.Refinement
    with pytest.raises(ModuleNotFoundError):
        import_module("apro_mm.det.own_data.nothing")


def test_old_paths_work_first_and_with_no_mm_package():
    program = """import sys
sys.modules.update(mmengine=None, mmcv=None, mmdet=None, mmseg=None)
from apro_mm.data.coco import *
import apro_mm.data.marks, apro_mm.losses, apro_mm.teachers.clip.teacher
print(read_coco.__module__, has_mask.__module__, apro_mm.data.marks.UNLABELLED)"""
    result = run_python("-c", program)
    expected = ["apro_mm.data.formats.coco", "apro_mm.data.annotations", "255"]
    assert result.stdout.split() == expected, result.stderr
