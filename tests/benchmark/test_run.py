import json

import pytest
import torch

from apro_mm.benchmark import op_speed, run
from apro_mm.benchmark.measure import peak_bytes
from apro_mm.benchmark.workloads import make_workload
from apro_mm.errors import AProError


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(op_speed, "PEERS", [(*row[:3], (12, 17, 3)) for row in op_speed.PEERS])
    monkeypatch.setattr(op_speed, "MAIN", (12, 17, 3))
    monkeypatch.setattr(op_speed, "LARGE", (38, 54, 3))
    monkeypatch.setattr(op_speed, "SHAPES", [(12, 17, 3, "ramp")])
    return ["--seconds", "0", "--threads", str(torch.get_num_threads())]


def test_every_peer_agrees_and_is_reported(small, tmp_path):
    run.main([*small, "--json", str(tmp_path / "a.json")])
    report = json.loads((tmp_path / "a.json").read_text())
    assert [row["peer"] for row in report["peers"]] == ["Higra", "Higra", "unfold", "O(N²) search"]
    assert report["shapes"][0]["image"] == "ramp"
    assert [row["op"] for row in report["pixels"]] == list(op_speed.OURS)
    limit = report["limit"][0]
    assert limit["limit ms"] * limit["multiply-adds a ns"] * 1e6 == pytest.approx(12 * 17 * 3 * 500)


def test_a_wrong_result_is_not_timed(small, monkeypatch):
    monkeypatch.setitem(op_speed.OURS, "one pass", lambda workload: workload.pred * torch.nan)
    with pytest.raises(AProError, match="differs from Higra"):
        run.main(small)


@pytest.mark.parametrize("op", op_speed.OURS.values(), ids=op_speed.OURS)
def test_only_the_result_grows_with_the_channels(op):
    few, many = (make_workload(40, 50, 16 * torch.get_num_threads() * factor) for factor in (1, 10))
    growth = peak_bytes(lambda: op(many), run.CPU) - peak_bytes(lambda: op(few), run.CPU)
    assert growth == many.pred.nbytes - few.pred.nbytes
