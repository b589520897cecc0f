"""Trouble in the process that reads a sound file never has that file set aside."""

import errno
import shutil
from pathlib import Path

import pytest
from standins import ROOT

from tabmgp.errors import StoreError
from tabmgp.store.store import Store


def wrapped(cause):
    error = SystemError("a callback returned a result with an exception set")
    error.__cause__ = cause
    return error


TROUBLES = [
    MemoryError(),
    wrapped(MemoryError()),
    OSError("Can't synchronously read data (memory allocation failed for chunk)"),
    OSError(errno.EMFILE, "Too many open files"),
    RecursionError(),
    ImportError("failed to map segment from shared object"),
    DeprecationWarning("where warnings are errors"),
]
# For each kind of file, the function that parses it and the way to ask a store for it.
READERS = {
    "posteriors": ("h5py.File", Store.posterior),
    "acid": ("numpy.load", Store.acid),
    "failures": ("tabmgp.store.formats._parsed", Store.failure),
}


@pytest.fixture
def store(tmp_path):
    shutil.copytree(ROOT / "tests/samples/format7/store", tmp_path / "store")
    return Store(tmp_path, pytest.fail)


@pytest.mark.parametrize("trouble", TROUBLES, ids=repr)
@pytest.mark.parametrize("kind", READERS)
def test_the_file_stays_and_is_read_later(store, kind, trouble, monkeypatch):
    parser, read = READERS[kind]
    key = next(store.root.glob(f"{kind}/*/*")).stem

    def fail(*arguments):
        raise trouble

    with monkeypatch.context() as patch:
        patch.setattr(parser, fail)
        with pytest.raises(StoreError, match="left as it is"):
            read(store, key)
    assert read(store, key)


def test_a_short_answer_of_the_disk_is_read_again(store, monkeypatch):
    path = next(store.root.glob("posteriors/*/*"))
    content = path.read_bytes()
    answers = iter([content[:999], content])
    monkeypatch.setattr(Path, "read_bytes", lambda path: next(answers))
    assert store.posterior(path.stem) and path.exists()
