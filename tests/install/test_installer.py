"""tools/install.py"""

import runpy

from tests.helpers import ROOT

installer = runpy.run_path(str(ROOT / "tools/install.py"))


def test_pips_settings_reach_uv(tmp_path, monkeypatch):
    (tmp_path / "pip.conf").write_text(
        "[global]\nindex-url = https://global.example/simple\n"
        "extra-index-url =\n  https://a.example/?k=1\n  https://b.example\n"
        "[install]\nindex-url = https://install.example/simple\nfind-links = /overruled\n"
        "[download]\nindex-url = https://download.example/simple\n"
    )
    monkeypatch.setenv("PIP_CONFIG_FILE", str(tmp_path / "pip.conf"))
    monkeypatch.setenv("PIP_FIND_LINKS", "/wheels")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    for name in ("PIP_INDEX_URL", "PIP_EXTRA_INDEX_URL"):
        monkeypatch.delenv(name, raising=False)
    command = installer["uv_command"](installer["pip_settings"]())
    assert [word for word in command if "index-url" in word or "find-links" in word] == [
        "--index-url=https://install.example/simple",
        "--extra-index-url=https://a.example/?k=1",
        "--extra-index-url=https://b.example",
        "--find-links=/wheels",
    ]
    assert "--no-index" in command
