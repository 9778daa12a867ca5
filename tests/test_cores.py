import os
import subprocess
import sys

import pytest

from apro_mm import cores
from tests.helpers import ROOT

SETTINGS = "OMP_WAIT_POLICY", "GOMP_SPINCOUNT", "OMP_NUM_THREADS", "MKL_NUM_THREADS"


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Sixteen cores, no settings, and the given control groups."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(cores, "CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIP", tmp_path / "membership")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


VERSION_1 = {"membership": "5:memory:/a\n4:cpu,cpuacct:/docker/a", "cpu/cpu.cfs_period_us": 1000}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 16),
        ({"membership": "0::/", "cpu.max": "max 100000"}, 16),
        ({"membership": "0::/", "cpu.max": "250000 100000"}, 2),
        ({"membership": "0::/", "cpu.max": "50000 100000"}, 1),
        ({"membership": "0::/", "cpu.max": "6400 100"}, 16),
        ({"membership": "0::/a/b:c", "a/cpu.max": "300 100", "a/b:c/cpu.max": "800 100"}, 3),
        ({**VERSION_1, "cpu/cpu.cfs_quota_us": 4000}, 4),
        ({**VERSION_1, "cpu/cpu.cfs_quota_us": -1}, 16),
    ],
)
def test_threads_follow_the_quota(container, files, expected):
    container(files)
    cores.share_cores()
    assert cores.usable_cores() == expected
    assert os.environ.get("OMP_NUM_THREADS") == (None if expected == 16 else str(expected))


@pytest.mark.parametrize(
    "own",
    [
        {"OMP_WAIT_POLICY": "ACTIVE", "OMP_NUM_THREADS": "7"},
        {"GOMP_SPINCOUNT": "INFINITE", "MKL_NUM_THREADS": "7"},
    ],
)
def test_a_users_own_settings_stay_and_are_not_overruled(container, own):
    container({"membership": "0::/", "cpu.max": "200 100"})
    os.environ.update(own)
    cores.share_cores()
    assert {name: os.environ[name] for name in SETTINGS if name in os.environ} == own


@pytest.mark.skipif(sys.platform != "linux", reason="GNU OpenMP")
@pytest.mark.parametrize("program", [["-m", "apro_mm", "doctor"], ["tools/train.py", "--help"]])
def test_the_setting_comes_before_openmp_starts(program):
    environment = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    environment["OMP_DISPLAY_ENV"] = "VERBOSE"
    options = dict(env=environment, cwd=ROOT, capture_output=True, text=True)
    shown = subprocess.run([sys.executable, *program], check=False, **options).stderr
    assert f"GOMP_SPINCOUNT = '{cores.SPINS}'" in shown
