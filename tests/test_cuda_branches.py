"""Every command on tensors that say `cuda`, in one process of its own."""

import json
import shlex
import sys
import traceback
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import _disable_current_modes

from apro_mm.cli import COMMANDS, main
from apro_mm.workflows.demos.scenes import write_sparse_demo_set
from tests.families import STOCK_HEADS, small_config
from tests.helpers import ROOT, run_python

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (torch.version.cuda and hasattr(torch._C, "_ensureCUDADeviceGuardSet")),
        reason="the stand-in needs a recent torch that was built with CUDA",
    ),
]
WITHOUT_TENSORS = {"check", "fetch", "install-mmcv", "doctor"}  # doctor asks the real driver
LINES = [
    "train --ann discs --work-dir run --weights encoders --iters 3",
    "predict --work-dir trained discs/val --out found",
    "evaluate --work-dir trained --ann discs/annotations/val.json --images discs/val --out report",
    "export --work-dir trained --out model.onnx",
    "label --ann discs --split val --out a.json --weights encoders/sam --minutes 0.02",
    "label --ann discs --split val --out b.json --work-dir trained",
    "label --marks marked/scribbles --images marked/images --out c --weights encoders/dino",
    "refine discs/val/val0.png coarse.npy --out refined",
    "segment discs/val/val0.png --classes wall,cat --model Tiny --weights clip/tiny.pt --size 32",
    "demo --model solov2 --iters 2",
    "dry-run solov2.py --steps 2 --amp",
    *(f"train-config {family}.py --amp" for family in ["solov2", *STOCK_HEADS]),
    "test-config solov2.py solov2/run/iter_2.pth",
]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory, discs, trained, small_encoders, tiny, blobs):
    folder = tmp_path_factory.mktemp("cuda")
    links = dict(discs=discs, trained=trained.path, encoders=small_encoders)
    for name, target in dict(links, clip=Path(tiny["weights"]).parent).items():
        (folder / name).symlink_to(target)
    write_sparse_demo_set(folder / "marked", 2)
    np.save(folder / "coarse.npy", np.random.default_rng(0).random((4, 12, 12)))
    for family in ["solov2", "bbtp", *STOCK_HEADS]:
        small_config(family, blobs, tiny, folder / family).dump(folder / f"{family}.py")
    result = run_python("-m", __name__, folder, PYTHONPATH=str(ROOT))
    assert result.returncode == 0, result.stderr[-3000:]
    return json.loads((folder / "outcomes.json").read_text())


def test_no_command_is_left_out():
    assert {line.split()[0] for line in LINES} | WITHOUT_TENSORS == set(COMMANDS)


@pytest.mark.parametrize("line", LINES)
def test_a_command_runs_on_the_gpu(line, outcomes):
    operations = outcomes[line]
    assert isinstance(operations, int), operations
    assert operations > 20 or line.startswith("export")


def test_bbtps_losses_under_autocast(outcomes):
    """With the same RoIs. Otherwise rounding reorders an untrained network's proposals."""
    plain, mixed = outcomes["bbtp"]
    assert plain["loss_bbox"] > 0 and mixed == pytest.approx(plain, rel=0.01, abs=1e-4)


def bbtps_losses():
    from apro_mm.engine.launch import load_config
    from tests.helpers import batch_of, build_model, losses_of

    config, results, proposals = load_config("bbtp.py"), [], []
    model = build_model(config).to("cuda")
    predict = model.rpn_head.predict_by_feat

    def the_first_proposals(*args, **options):
        proposals.extend([] if proposals else predict(*args, **options))
        return [each.clone() for each in proposals]

    model.rpn_head.predict_by_feat = the_first_proposals
    for is_mixed in (False, True):
        torch.manual_seed(0)
        with torch.autocast("cuda", enabled=is_mixed):
            losses = losses_of(model, batch_of(config.train_dataloader.dataset, [0, 1]))
        logged = model.parse_losses(losses)[1]
        results.append({k: float(value.detach()) for k, value in logged.items() if "loss" in k})
    return results


def give_every_set_a_short_second_opinion():
    from apro_mm.teachers.dino import load_dino
    from apro_mm.workflows.labelling import job, outlining, second_opinion, with_teacher

    job.FEWEST_BOXES = 1
    with_teacher.load_dino = lambda: load_dino("encoders/dino")
    second_opinion.fitted_outliner = lambda crops, _: outlining.fitted_outliner(crops, 2)
    second_opinion.deserved_share = lambda pairs: 0.5


def run_all(folder):
    import os

    import open_clip

    from tests.cuda_stand_in import cuda_stand_in

    os.chdir(folder)
    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
    open_clip.add_model_config(Path("clip/Tiny.json"))
    give_every_set_a_short_second_opinion()
    outcomes = {}
    with cuda_stand_in() as device:
        for line in LINES:
            before = device.operations
            try:
                # Exporting traces on the CPU, and the tracer cannot see through the stand-in.
                with _disable_current_modes() if line.startswith("export") else nullcontext():
                    main(shlex.split(line))
                outcomes[line] = device.operations - before
            except (Exception, SystemExit):
                outcomes[line] = traceback.format_exc()[-2500:]
        Path("outcomes.json").write_text(json.dumps(outcomes))
        outcomes["bbtp"] = bbtps_losses()
    Path("outcomes.json").write_text(json.dumps(outcomes))


if __name__ == "__main__":
    run_all(Path(sys.argv[1]))
