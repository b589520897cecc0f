import os
import tempfile

# Before anything is imported: no test reaches a network or the user's caches, or takes every core.
if os.environ.get("TABMGP_DATA_DIR"):
    os.environ["TABMGP_DATA_DIR"] = os.path.abspath(os.environ["TABMGP_DATA_DIR"])  # noqa: PTH100
_scratch = tempfile.TemporaryDirectory()
os.environ.update(
    TABMGP_OFFLINE="1",
    TABMGP_CACHE_DIR=f"{_scratch.name}/cache",
    TABPFN_MODEL_CACHE_DIR=f"{_scratch.name}/tabpfn",
    HF_HOME=f"{_scratch.name}/huggingface",
    HF_HUB_CACHE=f"{_scratch.name}/huggingface/hub",
    OMP_NUM_THREADS="1",
    MPLBACKEND="agg",
    JAX_PLATFORMS="cpu",
)

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402
from standins import Server, random_checkpoint  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# A worker takes a whole file at a time. If one of these came last, the others would wait for it.
SLOWEST_FILES = {
    "test_docs.py",
    "test_cluster.py",
    "test_pinned.py",
    "test_pretend_gpu.py",
    "test_interruptions.py",
    "test_run.py",
    "test_store.py",
    "test_own_code.py",
}


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in SLOWEST_FILES)


@pytest.fixture(scope="session")
def checkpoints(tmp_path_factory):
    """Small random networks that ask for v2's default preprocessing."""
    folder = tmp_path_factory.mktemp("checkpoints")
    return {
        task: random_checkpoint(folder / f"{task}.ckpt", task)
        for task in ("regressor", "classifier")
    }


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A loopback server, which every download is pointed at, and an empty cache."""
    with Server() as running:
        for name in ("TABMGP_OFFLINE", "HF_HUB_OFFLINE", "TABMGP_DATA_DIR"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setenv("TABMGP_CACHE_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("HF_ENDPOINT", running.url)
        monkeypatch.setenv("TABMGP_OPENML_URL", f"{running.url}/api/v1/xml")
        monkeypatch.setenv("TABMGP_UCI_URL", f"{running.url}/api/dataset")
        yield running


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """tabmgp-run in this process, into tmp_path/out/it. Returns its status, stdout and stderr."""
    from tabmgp.cli.run import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main(["out=out", "name=it", *map(str, arguments)])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def no_figures(monkeypatch):
    """For tests that run many reports and read only their tables."""
    monkeypatch.setattr("tabmgp.report.figures.catalogue.plots", lambda outcomes: [])


@pytest.fixture
def few_splits(monkeypatch):
    """A treatment effect on a small table takes many splits, which most tests have no need of."""
    for bound in ("MOST_SPLINE_SPLITS", "MOST_MODEL_SPLITS"):
        monkeypatch.setattr(f"tabmgp.methods.parts.cross_fitting.{bound}", 4)
