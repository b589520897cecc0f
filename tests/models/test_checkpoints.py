from concurrent.futures import ThreadPoolExecutor

import filelock
import pytest
from standins import MINI, data_of, table, with_classes

from tabmgp import files, models
from tabmgp.config import ModelConfig
from tabmgp.errors import TabMGPError
from tabmgp.models.base import Use
from tabmgp.models.download import official
from tabmgp.models.tabpfn import V2_SHA256

PATH = "/Prior-Labs/TabPFN-v2-reg/resolve/main/tabpfn-v2-regressor.ckpt"
BOTH = {"regressor", "classifier"}


@pytest.fixture
def weights(checkpoints):
    return checkpoints["regressor"].read_bytes()


def resolve(config, tasks):
    """The predictor that serves each task, and the notices."""
    model, notices = models.build(config).serving(config, tasks)
    frames = {"regressor": table(), "classifier": with_classes(table())}
    return {t: model.predictor(config, Use(data_of(frames[t]), 0, False)) for t in tasks}, notices


def cached():
    return [path.name for path in files.cache_folder().rglob("*.*") if path.suffix != ".lock"]


def test_several_callers_download_once(server, weights):
    server.replies[PATH] = [weights]
    with ThreadPoolExecutor(4) as pool:
        (path,) = set(pool.map(official, ["regressor"] * 4))
    assert path.read_bytes() == weights and server.requests == [PATH]
    assert resolve(ModelConfig("auto"), {"regressor"})[0]["regressor"].path == path


@pytest.mark.parametrize("name", ["auto", "v2", "file"])
def test_only_the_known_hash_is_called_v2(server, weights, checkpoints, monkeypatch, name):
    server.replies[PATH] = [weights]
    config = ModelConfig(name, str(checkpoints["regressor"]) if name == "file" else None)
    found, notices = resolve(config, {"regressor"})
    assert found["regressor"].name == "file"
    assert ["does not have the SHA-256" in notice for notice in notices] == [True] * (
        name != "file"
    )

    monkeypatch.setitem(V2_SHA256, "classifier", found["regressor"].sha256)  # the other task's
    assert resolve(config, {"regressor"})[0]["regressor"].name == "file"
    monkeypatch.setitem(V2_SHA256, "regressor", found["regressor"].sha256)
    found, notices = resolve(config, {"regressor"})
    assert found["regressor"].name == "v2" and not notices


def test_a_cut_off_reply_is_tried_again(server, weights):
    server.replies[PATH] = [("cut", weights), weights]
    assert official("regressor").read_bytes() == weights


@pytest.mark.parametrize("fault", ["404", "cut", "page", "trickle"])
def test_a_bad_download_leaves_nothing_behind(server, weights, monkeypatch, fault):
    monkeypatch.setenv("TABMGP_DOWNLOAD_SECONDS", "1")
    answers = {"404": 404, "page": b"<html>Sign in</html>"}
    server.replies[PATH] = [answers.get(fault, (fault, weights))]
    with pytest.raises(TabMGPError, match=r"could not be downloaded.*model=mini"):
        official("regressor")
    assert cached() == []


def test_a_held_lock_is_not_waited_for_for_ever(server, monkeypatch):
    monkeypatch.setenv("TABMGP_DOWNLOAD_SECONDS", "0.2")
    lock = filelock.FileLock(files.cache_folder() / "weights" / "tabpfn-v2-regressor.ckpt.lock")
    with lock, ThreadPoolExecutor(1) as pool, pytest.raises(TabMGPError, match="another process"):
        pool.submit(official, "regressor").result()


@pytest.mark.parametrize("switch", ["TABMGP_OFFLINE", "HF_HUB_OFFLINE"])
def test_offline_asks_nobody(server, monkeypatch, switch):
    monkeypatch.setenv(switch, "1")
    with pytest.raises(TabMGPError, match="tabmgp-fetch v2"):
        resolve(ModelConfig("v2"), BOTH)
    assert server.requests == []


def test_auto_falls_back_for_all_tasks_and_says_so(server, weights):
    server.replies[PATH] = [weights]  # but no classifier
    found, (notice,) = resolve(ModelConfig("auto"), BOTH)
    assert {predictor.name for predictor in found.values()} == {"mini"}
    assert notice.startswith("NOT TabPFN") and "404" in notice


def test_tabpfns_own_cache_is_used(weights, tmp_path, monkeypatch):
    monkeypatch.setenv("TABPFN_MODEL_CACHE_DIR", str(tmp_path))
    (tmp_path / "tabpfn-v2-regressor.ckpt").write_bytes(weights)
    assert official("regressor").parent == tmp_path


def test_the_bundled_checkpoints_are_small():
    sizes = [path.stat().st_size for path in MINI.glob("*.ckpt")]
    assert len(sizes) == 2 and sum(sizes) <= 4e6
