import threading

import pytest
from mmengine.config import Config
from PIL import Image

from apro_mm.benchmark.comparison import compare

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
