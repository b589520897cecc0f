"""Which files load, from where, and that the bytes which run are those that were hashed."""

import hashlib
import os
import shutil
import zipfile

import numpy as np
import pytest
import torch
from models.other_models import tabicl_checkpoint, tabpfn_checkpoint
from scipy import stats
from standins import MINI, data_of, predictor_of, random_checkpoint, table, with_classes
from tabpfn.checkpoint import save_as_safetensors
from tabpfn.model_loading import load_model

import tabmgp
from tabmgp import files
from tabmgp.cli import fetch
from tabmgp.config import ModelConfig
from tabmgp.engine.adjustment import Adjustment
from tabmgp.engine.rule import Context, members
from tabmgp.errors import TabMGPError
from tabmgp.models import checkpoints as hashes
from tabmgp.models import download, loading, workers
from tabmgp.models.base import Predictor
from tabmgp.models.pfn import library

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = data_of(table(20))
TASKS = ["regressor", "classifier"]


def predictive(model):
    with model.workers(DATA, "cpu") as rules:
        return workers.probe(rules[0], DATA)


def as_in_a_new_process():
    loading._contents.cache_clear()


@pytest.fixture
def caches(tmp_path, monkeypatch):
    """Empty caches of tabpfn's, of the hub's and of ours."""
    monkeypatch.setenv("TABPFN_MODEL_CACHE_DIR", str(tmp_path / "tabpfn"))
    monkeypatch.setenv("TABMGP_CACHE_DIR", str(tmp_path / "ours"))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))
    (tmp_path / "tabpfn").mkdir()
    (tmp_path / "ours/weights").mkdir(parents=True)
    return tmp_path


@pytest.mark.parametrize("version", ["v2", "v2.5", "v2.6 in torch", "v3", "v3.5"])
@pytest.mark.parametrize("task", TASKS)
def test_the_network_is_the_one_that_tabpfn_loads(checkpoints, tmp_path, task, version):
    path = checkpoints[task]
    if version != "v2":
        path = tabpfn_checkpoint(tmp_path / "weights.ckpt", task, version)
    module, criterion, shape, settings = load_model(path=path, estimator_type=task)
    ours = library.network(path, task)
    assert type(ours.model) is type(module) and not ours.model.training
    assert (ours.architecture_config, ours.inference_config) == (shape, settings)
    torch.testing.assert_close(ours.model.state_dict(), module.state_dict(), rtol=0, atol=0)
    if task == "regressor":
        assert torch.equal(ours.norm_criterion.borders, criterion.borders)
    if version != "v3.5":  # which has both heads
        (other,) = set(TASKS) - {task}
        with pytest.raises(TabMGPError, match=f"is a {task}, but this needs a {other}"):
            library.network(path, other)


def renamed(prefix, but=()):
    def save(content, path):
        weights = {}
        for name, weight in content["state_dict"].items():
            weights[name if name.startswith(but) else prefix + name] = weight
        torch.save(content | {"state_dict": weights}, path)

    return save


def without_checksums(content, path):
    if not hasattr(torch.serialization, "set_crc32_options"):
        pytest.skip("this torch always writes checksums")
    torch.serialization.set_crc32_options(False)
    try:
        torch.save(content, path)
    finally:
        torch.serialization.set_crc32_options(True)


WAYS_TO_SAVE = {
    "on several GPUs": renamed("module."),
    "on several GPUs, with the bins added later": renamed("module.", but=("criterion.",)),
    "compiled, on several GPUs": renamed("module._orig_mod."),
    "in torch's older format": lambda content, path: torch.save(
        content, path, _use_new_zipfile_serialization=False
    ),
    "without checksums": without_checksums,
    "beside an optimiser": lambda content, path: torch.save(content | {"optimizer": {}}, path),
    "as safetensors under another suffix": save_as_safetensors,
}


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_ones_own_weights_run_however_they_were_saved(checkpoints, tmp_path, way):
    path = tmp_path / "tuned.pt"
    WAYS_TO_SAVE[way](torch.load(checkpoints["regressor"]), path)
    model = predictor_of(DATA, path, exact=True, members=1)
    original = predictor_of(DATA, checkpoints["regressor"], exact=True, members=1)
    assert model.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()
    np.testing.assert_array_equal(predictive(model), predictive(original))


def with_a_flipped_bit(content, path):
    torch.save(content, path)
    largest = max(zipfile.ZipFile(path).infolist(), key=lambda member: member.file_size)
    damaged = bytearray(path.read_bytes())
    damaged[largest.header_offset + largest.file_size // 2] ^= 1
    path.write_bytes(damaged)


def two_networks(content, path):
    average = {f"module.{name}": weight for name, weight in content["state_dict"].items()}
    torch.save(content | {"state_dict": content["state_dict"] | average}, path)


FAULTS = {
    "a web page": lambda content, path: path.write_text("\n<!DOCTYPE html>Please sign in"),
    "git lfs pull": lambda content, path: path.write_text("version https://git-lfs.github.com/"),
    "it is empty": lambda content, path: path.write_bytes(b""),
    "fails its checksums": with_a_flipped_bit,
    "no entry 'state_dict'": lambda content, path: torch.save(content["state_dict"], path),
    "Missing key": renamed("backbone.", but=("criterion.",)),
    "two networks": two_networks,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_refusal_names_its_cause_and_spares_the_file(checkpoints, tmp_path, cause):
    path = tmp_path / "only copy.ckpt"
    FAULTS[cause](torch.load(checkpoints["regressor"]), path)
    with pytest.raises(TabMGPError, match=cause) as caught:
        predictor_of(DATA, path)
    cure = str(caught.value).rpartition("; ")[2]
    assert cure.startswith(("copy or save it again", "save just")) and path.exists()


def test_a_lack_of_memory_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    def no_room(*_, **__):
        raise MemoryError

    path = random_checkpoint(tmp_path / "weights.ckpt", "regressor")
    monkeypatch.setattr(torch, "load", no_room)
    with pytest.raises(MemoryError):
        predictor_of(DATA, path)


def overwrite_in_disguise(path):
    """Change the weights, and keep the file's size and time of modification, as `cp -p` may."""
    before = path.stat()
    content = torch.load(path)
    for weight in content["state_dict"].values():
        if weight.ndim == 2:
            weight.mul_(1.1)
    torch.save(content, path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


@pytest.mark.parametrize("kind", ["v2", "v3", "mini", "tabicl"])
def test_weights_that_changed_after_the_plan_never_run(caches, monkeypatch, kind):
    path = named = caches / "last.ckpt"
    if kind == "v2":
        random_checkpoint(path, "regressor")
    elif kind == "v3":
        tabpfn_checkpoint(path, "regressor", "v3")
    elif kind == "mini":  # as when the package is upgraded while a job is queued
        named = "mini"
        path = caches / "regressor.ckpt"
        torch.save(torch.load(MINI / path.name), path)
        monkeypatch.setattr("tabmgp.models.mini.FOLDER", caches)
    else:
        pytest.importorskip("tabicl")
        named = "tabicl"
        path = caches / "ours/weights/tabicl-regressor-v2-20260212.ckpt"
        tabicl_checkpoint(path, "regressor")
    planned = predictor_of(DATA, named, exact=True, members=1)
    before = predictive(planned)
    overwrite_in_disguise(path)

    # A process that has loaded the planned weights goes on with them.
    np.testing.assert_array_equal(predictive(planned), before)
    as_in_a_new_process()
    with pytest.raises(TabMGPError, match=r"weights in .* changed after"):
        predictive(planned)
    again = predictor_of(DATA, named, exact=True, members=1)
    assert again.sha256 == hashlib.sha256(path.read_bytes()).hexdigest() != planned.sha256
    assert not np.array_equal(predictive(again), before)


class Trained(tabmgp.Model):
    """A user's model, whose file a training job overwrites at some moment."""

    def __init__(self, weights, overwritten):
        self.weights, self.overwritten = weights, overwritten

    def read(self, moment):
        if moment == self.overwritten:
            self.weights.write_text("2")
        return float(self.weights.read_text())

    def rule(self, data, device):
        self.read("as the rule is built")

        def rule(context, queries):
            return stats.norm(data.y[queries], self.read("before the rule reads it"))

        rule.members = 3
        return rule


@pytest.mark.parametrize(
    "moment", ["never", "in the queue", "as the rule is built", "before the rule reads it"]
)
def test_a_users_model_gives_no_answer_from_other_weights(tmp_path, moment):
    path = tmp_path / "last.txt"
    path.write_text("1")
    model = Trained(path, moment)
    planned = Predictor(model, ModelConfig("own"), "own", model.limits, Adjustment(), ())
    assert planned.sha256 == hashlib.sha256(b"1").hexdigest()
    model.read("in the queue")
    rows = np.arange(DATA.n)[None]

    def answer():
        with planned.workers(DATA, "cpu") as (rule,):
            assert members(rule) == 3
            return rule(Context(DATA, rows, DATA.y[rows], np.zeros(1, int)), rows)

    if moment == "never":
        np.testing.assert_array_equal(answer().std(), 1)
        path.write_text("2")
    else:
        with pytest.raises(TabMGPError, match=r"weights in .* changed after"):
            answer()
    assert planned.sha256 == hashlib.sha256(b"1").hexdigest()  # which its result would name


def test_a_remembered_hash_does_not_outlive_a_copy_that_keeps_the_time(tmp_path, monkeypatch):
    monkeypatch.setattr(hashes, "CLOCK_TICK_NS", -1)  # so that even a new file's is remembered
    path = random_checkpoint(tmp_path / "last.ckpt", "regressor")
    first, changed_at = hashes.sha256(path), path.stat().st_ctime_ns
    while path.stat().st_ctime_ns == changed_at:
        overwrite_in_disguise(path)
    assert first in hashes._known_hashes.values()
    assert hashes.sha256(path) == hashlib.sha256(path.read_bytes()).hexdigest() != first


def as_hf_download_leaves_it(caches, commit, content, is_main):
    folder = caches / "hub/models--Prior-Labs--TabPFN-v2-reg"
    for part in ("blobs", "refs", f"snapshots/{commit}"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    (folder / "blobs" / commit).write_bytes(content)
    link = folder / "snapshots" / commit / "tabpfn-v2-regressor.ckpt"
    link.symlink_to(f"../../blobs/{commit}")
    if is_main:
        (folder / "refs/main").write_text(commit)
    return link


def test_the_hubs_own_cache_is_used(caches, checkpoints):
    with pytest.raises(TabMGPError, match="put the file in") as caught:
        download.official("regressor")
    assert str(files.cache_folder() / "weights") in str(caught.value)

    weights = checkpoints["regressor"].read_bytes()
    at_a_commit = as_hf_download_leaves_it(caches, "1" * 40, b"older", is_main=False)
    assert download.official("regressor") == at_a_commit
    newest = as_hf_download_leaves_it(caches, "2" * 40, weights, is_main=True)
    model = predictor_of(DATA, "v2")
    assert model.path == newest and np.isfinite(predictive(model)).all()


@pytest.mark.parametrize("cache", ["tabpfn", "ours/weights"])
@pytest.mark.parametrize("fault", ["a web page", "no entry 'state_dict'", "is a classifier"])
def test_fetch_succeeds_only_on_files_that_load(caches, checkpoints, capsys, cache, fault):
    for task in TASKS:
        shutil.copy(checkpoints[task], caches / cache / f"tabpfn-v2-{task}.ckpt")
    assert fetch.main(["v2"]) == 0
    assert "Move it elsewhere" in capsys.readouterr().out  # for these are not the published ones

    path = caches / cache / "tabpfn-v2-regressor.ckpt"
    if fault == "is a classifier":
        shutil.copy(MINI / "classifier.ckpt", path)
    else:
        FAULTS[fault](torch.load(path), path)
    assert fetch.main(["v2"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert str(path) in line and fault in line
    assert "move it elsewhere, and run `tabmgp-fetch v2`" in line


def test_fetch_loads_tabicl_too(caches, checkpoints, capsys):
    pytest.importorskip("tabicl")
    paths = {task: caches / f"ours/weights/tabicl-{task}-v2-20260212.ckpt" for task in TASKS}
    for task, path in paths.items():
        tabicl_checkpoint(path, task)
    assert fetch.main(["tabicl"]) == 0
    shutil.copy(checkpoints["classifier"], paths["classifier"])
    assert fetch.main(["tabicl"]) == 1
    assert "not one that tabicl loads" in capsys.readouterr().err
    with pytest.raises(TabMGPError, match="tabmgp-fetch tabicl"):
        classes = data_of(with_classes(table(20)))
        predictor_of(classes, "tabicl").check_loads(classes)
