"""The stored files, as bytes. docs/format.md describes them."""

import errno
import io
import json
import re
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula.stored import Stored, StoredEarlier
from tabmgp.data.sampling_design import SamplingDesign
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.shortcuts.first_pass import FirstPass
from tabmgp.errors import StoreError, TabMGPError, is_stop_request, one_line
from tabmgp.store import older, row_labels, stored_laws
from tabmgp.store.result import Result

FORMAT = 7
_FIRST_WITH_CHECKSUM = 6
_FIRST_WITH_R_PRECEDENCE = 7  # earlier formulas were read with that of Python
_TYPED: set[str] = set()  # the formulas of this process's own sweeps, which its user gave it
_UNITS = ("cluster", "weight", "frequency", "copy_of")
_RECORD = ("about", "checks", "parameters")
_DIAGNOSTICS = {  # with their axes
    "estimate": "parameter",
    "covariance": "parameter other",
    "centre": "parameter",
    "sizes": "size",
    "l1": "rollout size",
    "twins": "rollout parameter",
    "cheap": "cheap_draw parameter",
    "data_only": "draw",
    "spare": "spare_draw parameter",
}
_FIXED_AXES = {"ridge_basis": "row basis", "ridge_kept": "row", "ridge_matrix": "basis other"}
# Errors in reading that say nothing about the file. A caller may turn warnings into errors.
_OF_THE_PROCESS = MemoryError, RecursionError, ImportError, TimeoutError, InterruptedError, Warning
_SHORTAGES = errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.EIO, errno.ESTALE
_OUT_OF_MEMORY = re.compile(r"memory allocation failed|allocate memory|out of memory", re.I)


class Damaged(TabMGPError):
    """A file's content cannot be read."""

    def __init__(self, path: Path, error: Exception) -> None:
        super().__init__(f"{path} is damaged or not a file of tabmgp's ({one_line(error)})")


def _checksum(version: int, text: str) -> str:
    return f"{zlib.crc32(f'{version} {text}'.encode()):08x}"


def _of_array(values: Any) -> str:
    values = np.asarray(values)
    little = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    return f"{little.dtype.str} {values.shape} {zlib.crc32(little.tobytes()):08x}"


def _of_arrays(arrays: Mapping[str, Any]) -> str:
    return json.dumps({name: _of_array(arrays[name]) for name in sorted(arrays)})


def _check(path: Path, version: int, checksum: object, text: str) -> None:
    """The checksum covers the version, so neither can be lost or changed unseen."""
    if version > FORMAT:
        known = range(_FIRST_WITH_CHECKSUM, FORMAT + 1)
        is_ours = any(checksum == _checksum(other, text) for other in known)
        raise StoreError(
            f"{path} has format {version}, and this tabmgp reads up to format {FORMAT}; upgrade "
            "tabmgp, or choose another `out`"
            + (". By its checksum that number is damaged: if so, remove the file" * is_ours)
        )
    is_due = version >= _FIRST_WITH_CHECKSUM or checksum is not None
    if is_due and checksum != _checksum(version, text):
        raise TabMGPError("its checksum is missing or does not match")


def _parsed(text: str | bytes, typed: Collection[str] = ()) -> Any:
    """JSON, with each formula marked as stored unless it is among the `typed`."""

    def marked(part: dict[str, Any]) -> dict[str, Any]:
        if isinstance(part.get("formula"), str) and part["formula"] not in typed:
            part["formula"] = Stored(part["formula"])
        return part

    return json.loads(text, object_hook=marked)


def _read(path: Path, parse: Callable[[io.BytesIO], Any]) -> Any:
    """Return what `parse` makes of a file. Only a lasting fault in its content is damage.

    A damaged file is set aside, so it gets a second reading first: a network file system may
    have answered with a part of it.
    """
    try:
        return _read_once(path, parse)
    except Damaged:
        pass
    return _read_once(path, parse)


def _read_once(path: Path, parse: Callable[[io.BytesIO], Any]) -> Any:
    try:
        return parse(io.BytesIO(_content_of(path)))
    except (FileNotFoundError, StoreError):
        raise
    except Exception as error:  # HDF5, zip and JSON each have several errors for broken input
        if is_stop_request(error):
            raise
        trouble = _passing_trouble(error)
        if trouble is None:
            raise Damaged(path, error) from error
        raise StoreError(
            f"cannot read {path} just now ({one_line(trouble)}), and it was left as it is; run "
            "the command again, with more memory if that ran out"
        ) from error


def _content_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise
    except OSError as error:
        cure = "check its permissions"
        if not isinstance(error, PermissionError | IsADirectoryError):
            cure = "check the path and its disk, and try again"
        raise StoreError(f"cannot read {path}: {error.strerror}; {cure}") from error


def _passing_trouble(error: BaseException | None) -> BaseException | None:
    """Return the error, or one of its causes, if it tells of this process and not of the file."""
    while error is not None:
        if isinstance(error, _OF_THE_PROCESS) or getattr(error, "errno", None) in _SHORTAGES:
            return error
        # HDF5 and zlib say so only in words.
        is_in_words = isinstance(error, OSError | RuntimeError | ValueError | KeyError | zlib.error)
        if is_in_words and _OUT_OF_MEMORY.search(str(error)):
            return error
        error = error.__cause__ or error.__context__
    return None


def posterior_bytes(result: Result) -> bytes:
    """A netCDF file."""
    import h5netcdf

    record = {name: getattr(result, name) for name in _RECORD}
    record["checks"] = stored_laws.checks_of(result)
    diagnostics = stored_laws.arrays_of(result)
    groups: dict[str, dict[str, tuple[str, Any]]] = {
        "posterior": {
            "chain": ("chain", np.arange(result.theta.shape[0])),
            "draw": ("draw", np.arange(result.theta.shape[1], dtype="i4")),
            "theta": ("chain draw parameter", result.theta),
        },
        "diagnostics": {name: (axes, diagnostics.get(name)) for name, axes in _DIAGNOSTICS.items()},
    }
    if sample := result.sample:
        data = vars(sample.data)
        record["data"] = {k: v for k, v in data.items() if k not in ("x", "y", "digest")}
        record["sample"] = {k: vars(sample)[k] for k in ("columns", "centre", "scale", "own_units")}
        if sample.index is not None:
            record["row_labels"] = row_labels.encoded(sample.index)
        groups["observed_data"] = {
            "x": ("row feature", sample.data.x if sample.data.features else None),
            "y": ("row", sample.data.y),
            "design": ("row column", sample.design),
            "offset": ("row", sample.offset),
        }
        record["units"] = sample.units.names
        groups["observed_data"] |= {name: ("row", a) for name, a in sample.units.arrays.items()}
        if seen := sample.with_terms:
            record["with_terms"] = {"features": seen.features, "levels": seen.levels}
            groups["observed_data"]["with_terms"] = ("row seen_feature", seen.x)
    if result.rollouts:
        groups["rollouts"] = {k: ("rollout step", v) for k, v in compact(result.rollouts).items()}
        if first := result.first_pass:
            groups["rollouts"]["first_pass"] = ("row knot", first.table)
            groups["rollouts"] |= {k: (_FIXED_AXES[k], v) for k, v in first.fixed.items()}

    # HDF5 checks a chunk that it finds, but reads one that it has lost as zeros.
    record["arrays"] = {
        name: {key: _of_array(values) for key, (_, values) in group.items() if values is not None}
        for name, group in groups.items()
    }

    content, text = io.BytesIO(), json.dumps(record)
    with h5netcdf.File(content, "w") as file:
        file.attrs.update(format_version=FORMAT, model=result.about["model"], record=text)
        file.attrs["checksum"] = _checksum(FORMAT, text)
        for name, variables in groups.items():
            group = file.create_group(name)
            for variable, (axes, values) in variables.items():
                if values is not None:
                    for axis, size in zip(axes.split(), values.shape, strict=True):
                        if axis not in group.dimensions:
                            group.dimensions[axis] = size
                    group.create_variable(
                        variable, axes.split(), data=values, chunks=values.shape, fletcher32=True
                    )
        names = np.array(result.parameters, object)
        file["posterior"].create_variable("parameter", ["parameter"], h5py.string_dtype(), names)
    return content.getvalue()


def read_posterior(path: Path, whole: bool = False) -> Result:
    """Only if `whole`, with the observed data and any rollouts that the file holds."""

    def parse(content: io.BytesIO) -> Result:
        with h5py.File(content) as file:
            version, text = int(np.ravel(file.attrs["format_version"])[0]), file.attrs.get("record")
            _check(path, version, file.attrs.get("checksum"), text)
            record = _parsed(text)
            setup = record["about"]["config"]["setup"]
            if version < _FIRST_WITH_R_PRECEDENCE and setup.get("formula"):
                setup["formula"] = StoredEarlier(setup["formula"])
            theta = _group(file, "posterior", record)["theta"]
            diagnostics = _group(file, "diagnostics", record)
            observed = _group(file, "observed_data", record) if whole else {}
            rolled = _group(file, "rollouts", record) if whole else {}
        parts: dict[str, Any] = {}
        if observed:
            parts["sample"] = _sample(observed, record)
        if rolled:
            parts["rollouts"] = Rollouts(rolled["rows"], rolled["y"])
        if "first_pass" in rolled:
            parts["first_pass"] = first_pass_of(rolled["first_pass"], rolled)
        older.upgrade(record)
        parts["predates_first_pass"] = older.predates_first_pass(record)
        parts |= vars(stored_laws.draws_of(theta, diagnostics, record["checks"]))
        result = Result(about=record["about"], parameters=record["parameters"], **parts)
        if version < _FIRST_WITH_CHECKSUM:
            older.try_out(result)
        return result

    return _read(path, parse)


def _group(file: h5py.File, name: str, record: dict[str, Any]) -> dict[str, np.ndarray]:
    """Its arrays of numbers, checked against the record if that lists them."""
    if "arrays" not in record:
        found = file.get(name, {})
        return {key: found[key][()] for key in found if found[key].dtype.kind in "biuf"}
    listed = record["arrays"].get(name, {})
    arrays = {key: file[name][key][()] for key in listed}
    if any(_of_array(arrays[key]) != checksum for key, checksum in listed.items()):
        raise TabMGPError(f"its group {name} does not match its checksum")
    return arrays


def _sample(arrays: dict[str, np.ndarray], record: dict[str, Any]) -> Sample:
    x = arrays["x"] if record["data"]["features"] else arrays["design"][:, :0]
    data, more = Data(x, arrays["y"], **record["data"]), _present(arrays, ["offset"])
    if "row_labels" in record:
        more["index"] = row_labels.decoded(record["row_labels"])
    elif "index" in record:  # before format 7, a label was a number or else text
        more["index"] = pd.Index(record["index"])
    more["units"] = SamplingDesign(**_present(arrays, _UNITS), names=record.get("units", {}))
    if "with_terms" in record:
        more["with_terms"] = replace(data, x=arrays["with_terms"], **record["with_terms"])
    return Sample(data, arrays["design"], **record["sample"], **more)


def _present(arrays: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: arrays[name] for name in names if name in arrays}


def compact(rollouts: Rollouts) -> dict[str, np.ndarray]:
    """The two arrays, with whole numbers in the smallest type that holds them."""
    return {
        name: a.astype(np.min_scalar_type(a.max())) if a.dtype.kind in "iu" else a
        for name, a in rollouts._asdict().items()
    }


def first_pass_of(table: np.ndarray, arrays: Mapping[str, Any]) -> FirstPass:
    """With what its rule held fixed, if that is among the arrays."""
    return FirstPass(table, _present(arrays, _FIXED_AXES))


def arrays_bytes(**arrays: Any) -> bytes:
    """An npz file."""
    content = io.BytesIO()
    checksum = _checksum(FORMAT, _of_arrays(arrays))
    np.savez(content, format_version=FORMAT, checksum=checksum, **arrays)
    return content.getvalue()


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Of an npz file."""

    def parse(content: io.BytesIO) -> dict[str, np.ndarray]:
        with np.load(content) as file:
            arrays = dict(file)
        version, checksum = int(arrays.pop("format_version")), arrays.pop("checksum", None)
        _check(path, version, None if checksum is None else str(checksum), _of_arrays(arrays))
        return arrays

    return _read(path, parse)


def json_text(record: dict[str, Any]) -> str:
    """The record, with the format's version and its checksum."""
    _TYPED.update(formula for formula in _formulas(record) if not isinstance(formula, Stored))
    checksum = _checksum(FORMAT, json.dumps(record))
    return json.dumps({"format_version": FORMAT, "checksum": checksum, **record}, indent=1)


def _formulas(part: Any) -> Iterator[str]:
    if isinstance(part, dict) and isinstance(part.get("formula"), str):
        yield part["formula"]
    for inner in part.values() if isinstance(part, dict) else part:
        if isinstance(inner, dict | list):
            yield from _formulas(inner)


def read_json(path: Path) -> dict[str, Any]:
    """The record alone."""

    def parse(content: io.BytesIO) -> dict[str, Any]:
        record = _parsed(content.read(), _TYPED)
        version, checksum = record.pop("format_version"), record.pop("checksum", None)
        _check(path, version, checksum, json.dumps(record))
        return record

    return _read(path, parse)
