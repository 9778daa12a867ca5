"""Two CPU ranks on loopback, of which one has no object."""

import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch

from tests.families import FAMILIES, STOCK_HEADS
from tests.helpers import ROOT, config_for, run_command

KEEP_WEIGHTS = """import atexit, pathlib, torch, mmengine
@atexit.register
def name_threads():
    print('Threads:', [path.read_text() for path in pathlib.Path('/proc/self/task').glob('*/comm')])
@mmengine.HOOKS.register_module()
class KeepWeights(mmengine.hooks.Hook):
    def after_train(self, runner):
        torch.save(dict(runner.model.named_parameters()), f'{runner.work_dir}/rank{runner.rank}.pt')
"""
SOLO, MASK2FORMER = "solov2/solov2_apro_lite", "mask2former/mask2former_apro_lite"


@pytest.fixture
def launch(blobs, tmp_path):
    """Runs a command once for each of `nodes`, a list of environments, and returns the output."""
    (tmp_path / "keep_weights.py").write_text(KEEP_WEIGHTS)
    # Stands in for Slurm's, and lists the hosts of the one job there is.
    (tmp_path / "scontrol").write_text(
        '#!/bin/sh\n[ "$*" = "show hostnames n[1-2]" ] && echo 127.0.0.1 && echo localhost\n'
    )
    (tmp_path / "scontrol").chmod(0o755)
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = str(spare.getsockname()[1])
    shared = dict(
        PYTHON=sys.executable, PORT=port, MASTER_PORT=port, PYTHONPATH=str(tmp_path),
        PATH=f"{tmp_path}:/usr/bin:/bin", CUDA_VISIBLE_DEVICES="", OMP_NUM_THREADS="1",
    )  # fmt: skip

    def run(*command, nodes=({},)):
        with ThreadPoolExecutor() as pool:
            results = list(pool.map(lambda node: run_command(*command, **shared, **node), nodes))
        for result in results:
            assert result.returncode == 0, result.stderr[-3000:]
            # One that outlives Python aborts its process now and then.
            assert "Threads:" in result.stdout and "gloo_runloop" not in result.stdout
        return results[0].stdout

    return run


def write_config(name, blobs, folder):
    config = config_for(name, blobs, work_dir=str(folder), train_cfg__max_iters=3)
    return with_one_object(config, blobs, folder)


def with_one_object(config, blobs, folder, side=64):
    content = json.loads((blobs / "annotations/train.json").read_text())
    content.update(images=content["images"][:2], annotations=content["annotations"][:1])
    (folder / "two.json").write_text(json.dumps(content))
    config.custom_imports.imports.append("keep_weights")
    config.custom_hooks.append(dict(type="KeepWeights"))
    config.train_dataloader.batch_size, config.train_dataloader.sampler.shuffle = 1, False
    config.train_dataloader.dataset.update(ann_file=str(folder / "two.json"), filter_cfg=None)
    config.train_dataloader.dataset.pipeline[2].scale = (side, side)
    config.dump(folder / "two.py")
    return folder / "two.py"


def assert_equal_weights(folder):
    weights = (torch.load(folder / f"rank{rank}.pt") for rank in (0, 1))
    torch.testing.assert_close(*weights, rtol=0, atol=0)


def test_one_node(launch, blobs, tmp_path):
    launch(ROOT / "tools/dist_train.sh", write_config(SOLO, blobs, tmp_path), 2)
    assert_equal_weights(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("family", STOCK_HEADS)
def test_stock_heads_stand_a_rank_with_no_object(family, launch, small_config, blobs, tmp_path):
    config = small_config(family)
    config.merge_from_dict({"work_dir": str(tmp_path), "train_cfg.max_iters": 3})
    # In bf16, torch gives a strided convolution on a map of one pixel a gradient of garbage.
    path = with_one_object(config, blobs, tmp_path, side=192)
    launch(ROOT / "tools/dist_train.sh", path, 2, "--amp")
    assert_equal_weights(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("family", [*FAMILIES, "discobox"])
def test_every_family_trains_and_is_tested(family, launch, small_config, tiny, tmp_path):
    architecture = Path(tiny["weights"]).with_name("Tiny.json")
    (tmp_path / "tiny_clip.py").write_text(
        f"import open_clip\nopen_clip.add_model_config({str(architecture)!r})"
    )
    config, checkpoint = small_config(family), []
    config.custom_imports.imports += ["keep_weights", "tiny_clip"]
    config.custom_hooks = [*config.get("custom_hooks", []), dict(type="KeepWeights")]
    config.dump(path := tmp_path / "config.py")
    if family != "maskclip":
        launch(ROOT / "tools/dist_train.sh", path, 2)
        assert_equal_weights(tmp_path / "run")
        checkpoint = [tmp_path / "run/iter_2.pth"]
    log = launch(ROOT / "tools/dist_test.sh", path, *checkpoint, 2)
    assert "GPU number: 2" in log and ("coco/segm_mAP" in log or "mIoU" in log)


@pytest.mark.slow
def test_two_nodes_under_slurm_then_testing_on_two_by_hand(launch, blobs, tmp_path):
    config = write_config(MASK2FORMER, blobs, tmp_path)
    job = dict(SLURM_STEP_NODELIST="n[1-2]", SLURM_STEP_NUM_NODES="2", SLURM_JOB_ID="1")
    nodes = [dict(job, SLURM_NODEID=rank) for rank in "01"]
    launch(ROOT / "tools/dist_train.sh", config, 1, nodes=nodes)
    assert_equal_weights(tmp_path)
    nodes = [dict(NNODES="2", NODE_RANK=rank, MASTER_ADDR="127.0.0.1") for rank in "01"]
    log = launch(ROOT / "tools/dist_test.sh", config, tmp_path / "iter_3.pth", 1, nodes=nodes)
    assert "GPU number: 2" in log and "coco/segm_mAP" in log


@pytest.mark.slow
def test_mmengines_slurm_launcher(launch, blobs, tmp_path):
    nodes = [dict(SLURM_NODELIST="n[1-2]", SLURM_NTASKS="2", SLURM_PROCID=rank) for rank in "01"]
    config = write_config(SOLO, blobs, tmp_path)
    launch(sys.executable, ROOT / "tools/train.py", config, "--launcher", "slurm", nodes=nodes)
    assert_equal_weights(tmp_path)
