import subprocess
import sys

import pytest

from apro_mm.cli import main
from apro_mm.errors import InstallError
from apro_mm.install import mmcv, nvcc, requirements
from apro_mm.workflows import doctor


def test_a_working_mmcv_is_left_alone(monkeypatch, capsys):
    monkeypatch.delenv("FORCE_CUDA", raising=False)
    monkeypatch.setattr(mmcv, "_run_logged", lambda *step: pytest.fail("pip ran"))
    main(["install-mmcv"])
    assert "nothing to do" in capsys.readouterr().out


def test_a_failed_build_names_its_log_and_keeps_the_old_mmcv(monkeypatch, tmp_path):
    steps, run = [], mmcv._run_logged

    def fail_to_compile(step, command, environment, log):
        steps.append(step)
        run(
            step,
            [sys.executable, "-c", "exit('a.cpp:1: error: no')" * (step == "compile")],
            environment,
            log,
        )

    monkeypatch.setattr(mmcv, "distributions", lambda name: [])
    (tmp_path / "mmcv-2.1.0").mkdir()
    (tmp_path / "mmcv-2.1.0/.patched").touch()
    monkeypatch.setattr(mmcv, "_run_logged", fail_to_compile)
    with pytest.raises(InstallError, match=r"(?s)'compile': a.cpp:1: error: no.*build\.log"):
        mmcv.install_mmcv(tmp_path, force=True)
    assert steps == ["build tools", "compile"]


def test_the_forks_get_their_own_mmcv_and_a_mixture_is_refused(monkeypatch):
    def release_with(*installed):
        monkeypatch.setattr(mmcv, "distributions", lambda name: [name in installed])
        return mmcv._release_to_build()[0]

    assert release_with("mmengine") == "mmcv"
    assert release_with("onedl-mmengine") == "onedl-mmcv"
    with pytest.raises(InstallError, match="onedl-mmcv is installed beside mmengine"):
        release_with("mmengine", "onedl-mmcv")


def test_doctor_reports_and_names_cures(monkeypatch, capsys):
    monkeypatch.setattr(doctor, "mmcv_problem", lambda: None)
    main(["doctor"])
    report = capsys.readouterr().out
    assert all(
        subject in report for subject in ("torch", "CPU kernels", "CUDA kernels", "mmcv", "mmdet")
    )
    monkeypatch.setattr(doctor, "mmcv_problem", lambda: "No module named 'mmcv._ext'")
    with pytest.raises(SystemExit, match="1"):
        main(["doctor"])
    assert "run: apro-mm install-mmcv" in capsys.readouterr().out


def test_missing_mmcv_ops_name_their_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "mmcv._ext", None)
    with pytest.raises(InstallError, match="apro-mm install-mmcv"):
        requirements.require_framework("mmdet")


@pytest.mark.parametrize(("part", "absent"), [("det", "mmseg"), ("seg", "mmdet")])
def test_each_part_needs_only_its_own_framework(part, absent):
    program = f"import sys; sys.modules['{absent}'] = None; import apro_mm.{part}"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_architecture_lists(monkeypatch):
    monkeypatch.setenv("TORCH_CUDA_ARCH_LIST", "8.0 9.0a;Ampere")
    codes = [flag.rpartition("=")[2] for flag in nvcc.gencode_flags(nvcc.arch_list())]
    assert codes == ["sm_80", "sm_90a", "sm_86", "compute_86"]
    with pytest.raises(ValueError, match="'sm_80'"):
        nvcc.gencode_flags("sm_80")


def test_the_toolkit_is_found_behind_a_wrapper_script(monkeypatch, tmp_path):
    wrapper = tmp_path / "nvcc"
    wrapper.write_text(
        "#!/bin/sh\necho '#$ _HERE_=/toolkit/bin' >&2\necho 'tools, release 12.4, V12'\n"
    )
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    for name in ("CUDA_HOME", "CUDA_PATH"):
        monkeypatch.delenv(name, raising=False)
    toolkit = nvcc.find_toolkit()
    assert (str(toolkit.home), toolkit.version) == ("/toolkit", (12, 4))
