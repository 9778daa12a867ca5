import hashlib
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from threading import Thread

import pytest

from apro_mm.weights.download import DownloadError, Weights, fetch

CONTENT = bytes(range(256)) * 2000


@pytest.fixture
def weights(tmp_path, cache, monkeypatch):
    """Their address is a server on loopback, which serves `tmp_path`."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as web:
        Thread(target=web.serve_forever, args=[0.01]).start()
        url = f"http://127.0.0.1:{web.server_port}/served"
        yield Weights("a.pt", len(CONTENT), hashlib.sha256(CONTENT).hexdigest(), url)
        web.shutdown()


def test_they_are_fetched_once_and_again_if_damaged(weights, tmp_path):
    (tmp_path / "served").write_bytes(CONTENT)
    fetch(weights).write_bytes(CONTENT[:-1])
    assert fetch(weights).read_bytes() == CONTENT
    (tmp_path / "served").unlink()
    assert fetch(weights).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("served", "cause"),
    [
        (CONTENT[:-9], "cut short"),
        (CONTENT * 2, "longer"),
        (CONTENT[::-1], "checksum"),
        (0, "found"),
    ],
    ids=["cut", "long", "wrong", "absent"],
)
def test_a_bad_download_is_never_kept(weights, tmp_path, cache, served, cause):
    if served:
        (tmp_path / "served").write_bytes(served)
    with pytest.raises(DownloadError, match=f"{cause}.*--weights"):
        fetch(weights)
    assert [path.name for path in cache.iterdir() if path.suffix != ".lock"] == []
