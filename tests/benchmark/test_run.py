import json

import pytest
import torch

from apro_mm.benchmark import run
from apro_mm.benchmark.measure import peak_bytes
from apro_mm.benchmark.workloads import make_workload
from apro_mm.errors import AProError


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(run, "PEERS", [(*row[:3], (12, 17, 3)) for row in run.PEERS])
    monkeypatch.setattr(run, "SHAPES", [(12, 17, 3, "ramp")])
    return ["--seconds", "0", "--threads", str(torch.get_num_threads())]


def test_every_peer_agrees_and_is_reported(small, tmp_path):
    run.main([*small, "--json", str(tmp_path / "a.json")])
    report = json.loads((tmp_path / "a.json").read_text())
    assert [row["peer"] for row in report["peers"]] == ["Higra", "Higra", "unfold", "O(N²) search"]
    assert report["shapes"][0]["image"] == "ramp"


def test_a_wrong_result_is_not_timed(small, monkeypatch):
    monkeypatch.setitem(run.OURS, "one pass", lambda workload: workload.pred * torch.nan)
    with pytest.raises(AProError, match="differs from Higra"):
        run.main(small)


@pytest.mark.parametrize("op", run.OURS.values(), ids=run.OURS)
def test_only_the_result_grows_with_the_channels(op):
    few, many = (make_workload(40, 50, 8 * torch.get_num_threads() * factor) for factor in (1, 10))
    growth = peak_bytes(lambda: op(many), run.CPU) - peak_bytes(lambda: op(few), run.CPU)
    assert growth == many.pred.nbytes - few.pred.nbytes
