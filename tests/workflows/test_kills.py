"""Each long command is killed at seeded moments, and its repeat gives the same files."""

import contextlib
import os
import random
import re
import shutil
import signal
import sys
import traceback
from itertools import count

import numpy as np
import pytest
import torch

from apro_mm.cli import main
from apro_mm.workflows.demos.scenes import write_sparse_demo_set
from apro_mm.workflows.labelling import with_teacher
from apro_mm.workflows.marks import patches
from tests.workflows.labelling.scenes import BrightnessTeacher, disc, write_scenes

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*fork")]

KILLS = 4
CHANGES = ("os.rename", "os.remove", "os.link", "os.mkdir", "os.rmdir")
COMMANDS = {
    "label": "label --ann=boxes.json --out=out/masks.json --review=out/page.html",
    "label to yolo": "label --ann=boxes.json --fast --to=yolo --out=out/y --review=out/page.html",
    "label with a model": "label --ann=boxes.json --work-dir={model} --out=out/masks.json",
    "marks": "label --marks=marked/points --images=marked/images --out=out",
    "predict": "predict 0.png 1.png 2.png --work-dir={model} --out=out --to=coco",
    "evaluate": "evaluate --ann={discs} --work-dir={model} --out=out",
    "refine": "refine photos coarse --out=out/refined",
    "segment": "segment photos --classes=a,b --model=Tiny --weights={clip} --size=64 --out=out",
}


def run(arguments, killed_at=None):
    """In a copy of this process, which dies before that change to the disk. Counts the changes."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        changes = count()

        def watch(event, details):
            is_change = event in CHANGES or (event == "open" and details[2] & os.O_CREAT)
            if is_change and next(changes) == killed_at:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            torch.set_num_threads(1)
            sys.addaudithook(watch)
            main(arguments)
            os.write(writing, str(next(changes)).encode())
        except BaseException:
            os.write(writing, traceback.format_exc()[-2000:].encode())
        finally:
            os._exit(0)
    os.close(writing)
    os.waitpid(child, 0)
    with os.fdopen(reading) as pipe:
        return pipe.read()


def files_in(folder, hidden=True):
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    shown = (name for name in paths if hidden or not re.search(r"(^|/)\.", name))
    return {name: paths[name].read_bytes() for name in shown if paths[name].is_file()}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_repeat_gives_the_same_files(name, trained, discs, tiny, cache, tmp_path, monkeypatch):
    monkeypatch.setattr(with_teacher, "load_box_teacher", lambda weights: BrightnessTeacher())
    monkeypatch.setattr(patches, "PATCHES", 256)
    monkeypatch.chdir(tmp_path)
    masks = [[disc(30 + 9 * index, 30, 14), disc(100, 50, 25)] for index in range(3)]
    write_scenes(tmp_path, masks)
    for folder in ("photos", "coarse"):
        (tmp_path / folder).mkdir()
    for index, objects in enumerate(masks):
        shutil.copy(f"{index}.png", "photos")
        np.save(f"coarse/{index}.npy", np.any(objects, 0)[::8, ::8] * 0.8 + 0.1)
    write_sparse_demo_set(tmp_path / "marked", 3)
    places = dict(model=trained.path, discs=discs, clip=tiny["weights"])
    arguments, out = [word.format(**places) for word in COMMANDS[name].split()], tmp_path / "out"
    if name == "marks":  # for the weights, as CI may have to download them
        patches.Embedder(None, "cpu")

    changes = run(arguments)
    assert changes.isdecimal(), changes
    expected, shown, moments = files_in(out), files_in(out, hidden=False), random.Random(name)
    for part in range(KILLS):  # one in each quarter of the run
        shutil.rmtree(out)
        moment = int((part + moments.random()) / KILLS * int(changes) * 0.98)
        run(arguments, killed_at=moment)
        with contextlib.suppress(FileNotFoundError):
            assert files_in(out, hidden=False).items() <= shown.items(), "a file is not whole"
        repeat = run(arguments)
        if "not an empty folder" in repeat:  # it had finished
            assert files_in(out, hidden=False) == shown, moment
        else:
            assert repeat.isdecimal(), repeat
            assert files_in(out) == expected, moment
