import threading
from types import SimpleNamespace

import pytest
import torch
from mmengine.config import Config
from PIL import Image

from apro_mm.backbones import EfficientNetLite
from apro_mm.benchmark import step
from apro_mm.benchmark.comparison import compare
from apro_mm.losses import APro
from tests.helpers import build_model

# Stand-ins for the tools. A run scores 50, plus 10 for each unit of its seed.
TOOL = """
import json, pathlib, sys
folder = pathlib.Path(sys.argv[sys.argv.index("--work-dir") + 1])
seed = next(int(word.split("=")[1]) for word in sys.argv if word.startswith("randomness.seed"))
(folder / "run").mkdir(parents=True)
(folder / "last_checkpoint").write_text("weights.pth")
(folder / "run/scores.json").write_text(json.dumps({"mIoU": 50 + 10 * seed}))
"""


@pytest.fixture
def run(tmp_path, capsys):
    for name, text in (("train.py", TOOL), ("test.py", TOOL), ("small.py", "size = 1")):
        (tmp_path / name).write_text(text)
    arguments = [str(tmp_path / "small.py"), "--data-root", "data", "--work-dir", str(tmp_path)]

    def run(*options):
        compare(tmp_path, [*arguments, "--seeds", "0", "1", "--jobs", "2", *options])
        return capsys.readouterr()

    return run


def test_seeds_are_averaged_and_only_changed_configs_run_again(run, tmp_path):
    first, again = run(), run()
    assert "| small | 55.0 | 50.0, 60.0 |" in first.out
    assert (again.out, again.err) == (first.out, "")
    (tmp_path / "small.py").write_text("size = 2")
    assert run().err.count("train: small") == 2


def test_configs_are_read_by_one_thread(run, monkeypatch):
    read, readers = Config.fromfile, set()

    def recording(*args, **kwargs):
        readers.add(threading.current_thread())
        return read(*args, **kwargs)

    monkeypatch.setattr(Config, "fromfile", recording)
    run()
    assert readers == {threading.current_thread()}


def test_several_sets_share_one_table_and_one_plot(run, tmp_path):
    output = run("--data-root", "sets/$\\other$", "--plot", str(tmp_path / "plot.png"))
    assert "| data | small | 55.0 |" in output.out and "| $\\other$ | small | 55.0 |" in output.out
    assert output.err.count("train: small") == 4
    assert Image.open(tmp_path / "plot.png").width == 900


def test_options_for_one_set_leave_the_others_alone(run):
    run("--data-root", "other")
    assert run("--data-root", "other", "--options-for", "other", "a=1").err.count("train: ") == 2
    with pytest.raises(SystemExit):
        run("--options-for", "other", "a=1")


def test_a_losss_cost_is_what_it_adds_to_a_step(small_config, tmp_path, monkeypatch):
    """On a clock that only the backbone and the loss move."""
    config, clock = small_config("solov2"), SimpleNamespace(now=0)
    config.dump(tmp_path / "config.py")
    torch.save(dict(state_dict=build_model(config).state_dict(), meta={}), tmp_path / "model.pth")

    def takes(seconds, method):
        def timed(*arguments):
            clock.now += seconds
            return method(*arguments)

        return timed

    monkeypatch.setattr(step, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr(EfficientNetLite, "forward", takes(5, EfficientNetLite.forward))
    monkeypatch.setattr(APro, "pooled", takes(2, APro.pooled))
    assert step.loss_cost(tmp_path / "config.py", str(tmp_path / "model.pth"), steps=1) == 2000
