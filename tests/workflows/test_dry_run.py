import re

import pytest

from apro_mm.cli import main
from apro_mm.errors import InputError
from apro_mm.workflows.dry_run import dry_run
from tests.helpers import CONFIGS


def test_the_estimate_is_for_the_whole_run_on_the_given_gpus(small_config, tmp_path, capsys):
    config = small_config("solov2")
    config.train_dataloader.sampler = dict(type="DefaultSampler")
    config.train_cfg = dict(type="EpochBasedTrainLoop", max_epochs=1000, val_interval=100)
    config.dump(tmp_path / "config.py")
    options = "--cfg-options", "train_dataloader.batch_size=1"
    main(["dry-run", str(tmp_path / "config.py"), "--steps", "3", "--gpus", "3", *options])
    report = capsys.readouterr().out
    assert "Data to train on: 6 images" in report and "Data to test on: 2 images" in report
    assert "3 × 1 image. WARNING: the rate and the schedule are for 2" in report
    assert "2,000 steps of" in report and ", 10 times" in report
    assert re.search(r"Peak memory: [\d.]+ GiB", report) and "The whole run: about" in report
    assert not (tmp_path / "run").exists()


def test_a_model_without_training_and_a_split_that_is_too_small(small_config):
    report = "\n".join(dry_run(small_config("maskclip"), 1))
    assert re.search(r"2 images, 171 classes. WARNING: the paper's .*val2017 has 5,000", report)
    assert "Training" not in report and "1 times" in report


def test_a_missing_label_is_found_before_any_step(small_config, tmp_path):
    config = small_config("maskclip_plus")
    (tmp_path / "data/annotations/val2017/b_labelTrainIds.png").unlink()
    with pytest.raises(InputError, match=r"b_labelTrainIds\.png: there is no such file"):
        list(dry_run(config, 1))


def test_a_wrong_data_root_is_one_line(tmp_path):
    with pytest.raises(SystemExit, match=r"error: .*annotations/train\.json: No such file"):
        main(["dry-run", str(CONFIGS / "solov2/solov2_apro_lite.py"), "--data-root", str(tmp_path)])
