"""The hub, its storage and tabpfn's second source, played by three loopback servers."""

import contextlib
import hashlib
import http.server
import socket
import threading
from types import SimpleNamespace

import pytest
from huggingface_hub.utils import http_backoff
from standins import table

import tabmgp
from tabmgp import files
from tabmgp.errors import TabMGPError
from tabmgp.models import download

TOKEN = "made-up-token"


class Handler(http.server.BaseHTTPRequestHandler):
    """Gives `answers` of (status, headers, body) in turn; the last repeats."""

    def do_GET(self):
        answers = self.server.answers
        self.server.heard.append(self.headers.get("Authorization"))
        status, headers, body = answers.pop(0) if len(answers) > 1 else answers[0]
        self.send_response(status)
        for name, value in {"Content-Length": str(len(body)), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def sites(server, monkeypatch, checkpoints, tmp_path):
    found = SimpleNamespace(weights=checkpoints["regressor"].read_bytes(), pauses=[])
    with contextlib.ExitStack() as stack:
        for name in ("hub", "storage", "second"):
            site = stack.enter_context(http.server.HTTPServer(("127.0.0.1", 0), Handler))
            site.url, site.heard = f"http://127.0.0.1:{site.server_port}", []
            site.answers = [(200, {"ETag": '"' + "0" * 64 + '"'}, found.weights)]
            threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
            stack.callback(site.shutdown)
            setattr(found, name, site)
        monkeypatch.setattr(download, "HUB", found.hub.url)
        monkeypatch.setattr(download, "SECOND_SOURCE", found.second.url)
        clock = SimpleNamespace(sleep=found.pauses.append)
        monkeypatch.setattr(f"{http_backoff.__module__}.time", clock)
        monkeypatch.delenv("HF_ENDPOINT")
        monkeypatch.setenv("HF_TOKEN", f"{TOKEN}\n")
        monkeypatch.setenv("NETRC", str(tmp_path / "none"))
        yield found


def redirect(sites, content):
    stated = f'"{hashlib.sha256(content).hexdigest()}"'
    return 302, {"Location": f"{sites.storage.url}/blob", "X-Linked-Etag": stated}, b""


def test_the_token_goes_to_the_hub_alone(sites):
    sites.hub.answers = [redirect(sites, sites.weights)]
    assert download.official("regressor").read_bytes() == sites.weights
    assert sites.hub.heard == [f"Bearer {TOKEN}"]
    assert sites.storage.heard == [None] and sites.second.heard == []


@pytest.mark.parametrize("set_before_import", [True, False])
@pytest.mark.parametrize("stored_in", ["the environment", "a file"])
def test_no_token_is_sent_if_the_user_forbids_it(
    sites, monkeypatch, tmp_path, stored_in, set_before_import
):
    if stored_in == "a file":
        monkeypatch.delenv("HF_TOKEN")
        (tmp_path / "token").write_text(TOKEN)
        monkeypatch.setattr("huggingface_hub.constants.HF_TOKEN_PATH", str(tmp_path / "token"))
    download.official("regressor")
    assert sites.hub.heard == [f"Bearer {TOKEN}"]

    if set_before_import:
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
    else:
        monkeypatch.setenv("HF_HUB_DISABLE_IMPLICIT_TOKEN", "1")
    sites.hub.answers = sites.second.answers = [(401, {}, b"")]
    with pytest.raises(TabMGPError, match="HF_HUB_DISABLE_IMPLICIT_TOKEN withholds it"):
        download.official("classifier")
    assert sites.hub.heard[1:] == sites.second.heard == [None]


def test_a_busy_hub_is_given_time_in_silence(sites, caplog, capfd):
    busy = [(429, {"Retry-After": "7"}, b""), (503, {}, b""), (500, {}, b"")]
    sites.hub.answers = busy + sites.hub.answers
    assert download.official("regressor").read_bytes() == sites.weights
    assert len(sites.pauses) == 3 and sites.pauses[0] >= 7 and sites.second.heard == []
    assert not caplog.records and capfd.readouterr() == ("", "")

    sites.hub.answers = busy[1:] + sites.hub.answers
    http_backoff("GET", sites.hub.url)  # a user's own call is as loud as it was
    assert caplog.records


@pytest.mark.parametrize(("status", "tries"), [(404, 1), (502, 5), (429, 5)])
def test_then_the_second_source_is_asked(sites, status, tries, caplog):
    sites.hub.answers = [(status, {}, b"")]
    assert download.official("regressor").read_bytes() == sites.weights
    assert len(sites.hub.heard) == tries and sites.second.heard == [None] and not caplog.records


def test_a_wait_beyond_the_time_limit_leaves_the_second_source_its_own(sites, monkeypatch):
    over = threading.Event()
    monkeypatch.setattr(f"{http_backoff.__module__}.time.sleep", over.wait)
    monkeypatch.setenv("TABMGP_DOWNLOAD_SECONDS", "2")
    sites.hub.answers = [(429, {"Retry-After": "999"}, b""), (404, {}, b"")]
    assert download.official("regressor").read_bytes() == sites.weights
    assert len(sites.hub.heard) == 1 and sites.second.heard == [None]
    over.set()


def test_without_a_network_auto_falls_back_without_waiting(sites, monkeypatch, caplog):
    with socket.socket() as deaf:  # bound, but not listening
        deaf.bind(("127.0.0.1", 0))
        for source in ("HUB", "SECOND_SOURCE"):
            monkeypatch.setattr(download, source, f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.warns(tabmgp.TabMGPWarning, match="NOT TabPFN.*could not be downloaded"):
            assert tabmgp.posterior(table(20), "y", draws=3, steps=3).model == "mini"
    assert not sites.pauses and not caplog.records


def test_a_whole_file_with_another_hash_is_refused_from_both(sites):
    sites.hub.answers = [redirect(sites, b"the right weights")]
    with pytest.raises(TabMGPError, match=r"SHA-256.*nor from.*SHA-256"):
        download.official("regressor")
    assert not list(files.cache_folder().rglob("*.ckpt"))


def test_a_mirror_is_the_only_source_and_the_token_is_not_shown(sites, monkeypatch):
    monkeypatch.setenv("HF_ENDPOINT", sites.storage.url)
    sites.storage.answers = [(401, {}, b"")]
    with pytest.raises(TabMGPError, match="HTTP 401: check HF_TOKEN") as caught:
        download.official("regressor")
    assert TOKEN not in str(caught.value) and sites.hub.heard == sites.second.heard == []
