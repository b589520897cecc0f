"""The three kinds of stored file, as bytes and back. docs/format.md describes them.

A posterior is a netCDF file, other arrays are npz files, and records are JSON. Each carries the
format's version and a checksum.
"""

import io
import json
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd

from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula.stored import Stored
from tabmgp.data.sampling_design import SamplingDesign
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.shortcuts.first_pass import FirstPass
from tabmgp.errors import StoreError, TabMGPError
from tabmgp.store import older, reading, row_labels, stored_laws
from tabmgp.store.result import Result

FORMAT = 7
_FIRST_WITH_CHECKSUM = 6
_TYPED: set[str] = set()  # the formulas of this process's own sweeps, which its user gave it

# The stored names of a posterior's arrays, with those of their axes.
_DIAGNOSTIC_AXES = {
    "estimate": "parameter",
    "covariance": "parameter other",
    "centre": "parameter",
    "sizes": "size",
    "l1": "rollout size",
    "twins": "rollout parameter",  # the control variates
    "cheap": "cheap_draw parameter",  # the surrogate draws
    "data_only": "draw",
    "spare": "spare_draw parameter",  # the extra data-only draws
    "data_alone": "draw_alone parameter",  # the draws of the posterior without the model
}
# What a rule held fixed after its first pass.
_FIXED_AXES = {"ridge_basis": "row basis", "ridge_kept": "row", "ridge_matrix": "basis other"}
_SAMPLING_DESIGN = (
    "cluster",
    "weight",
    "frequency",
    "copy_of",
    "imputation",
)  # each has the axis `row`


class _Variable(NamedTuple):
    """An array of a netCDF file."""

    axes: str  # their names, with spaces between
    values: np.ndarray


_Group = dict[str, _Variable]


# Posteriors


def posterior_bytes(result: Result) -> bytes:
    """Return a posterior as a netCDF file: groups of arrays, and a JSON record of all else."""
    record: dict[str, Any] = {
        "about": result.about,
        "checks": stored_laws.checks_of(result),
        "parameters": result.parameters,
    }
    groups = {"posterior": _posterior_group(result), "diagnostics": _diagnostics_group(result)}
    if result.sample:
        record |= _record_of_sample(result.sample)
        groups["observed_data"] = _observed_group(result.sample)
    if result.rollouts:
        groups["rollouts"] = _rollouts_group(result.rollouts, result.first_pass)
        if result.covariates is not None:
            axes = "rollout step seen_feature"
            groups["rollouts"]["covariates"] = _Variable(axes, result.covariates)

    # HDF5 checks a chunk that it finds, but reads one that it has lost as zeros.
    record["arrays"] = {}
    for name, group in groups.items():
        record["arrays"][name] = {key: _array_checksum(group[key].values) for key in group}
    return _netcdf_bytes(record, groups)


def _posterior_group(result: Result) -> _Group:
    """Return the draws as ArviZ expects them."""
    chains, draws, _ = result.theta.shape
    return {
        "chain": _Variable("chain", np.arange(chains)),
        "draw": _Variable("draw", np.arange(draws, dtype="i4")),
        "theta": _Variable("chain draw parameter", result.theta),
    }


def _diagnostics_group(result: Result) -> _Group:
    arrays = stored_laws.arrays_of(result)
    group = {}
    for name, axes in _DIAGNOSTIC_AXES.items():
        if arrays.get(name) is not None:
            group[name] = _Variable(axes, arrays[name])
    return group


def _record_of_sample(sample: Sample) -> dict[str, Any]:
    """Return all of a sample that `_observed_group` does not hold."""
    data = vars(sample.data)
    record: dict[str, Any] = {
        "data": {name: data[name] for name in data if name not in ("x", "y", "digest")},
        "sample": {
            "columns": sample.columns,
            "centre": sample.centre,
            "scale": sample.scale,
            "own_units": sample.own_units,
        },
    }
    if sample.index is not None:
        record["row_labels"] = row_labels.encoded(sample.index)
    record["units"] = sample.units.names
    if sample.with_terms:
        seen = sample.with_terms
        record["with_terms"] = {"features": seen.features, "levels": seen.levels}
    return record


def _observed_group(sample: Sample) -> _Group:
    group = {}
    if sample.data.features:  # an array without columns cannot be stored
        group["x"] = _Variable("row feature", sample.data.x)
    group["y"] = _Variable("row", sample.data.y)
    group["design"] = _Variable("row column", sample.design)
    if sample.offset is not None:
        group["offset"] = _Variable("row", sample.offset)
    for name, values in sample.units.arrays.items():
        group[name] = _Variable("row", values)
    if sample.with_terms:
        group["with_terms"] = _Variable("row seen_feature", sample.with_terms.x)
    return group


def _rollouts_group(rollouts: Rollouts, first_pass: FirstPass | None) -> _Group:
    group = {name: _Variable("rollout step", values) for name, values in compact(rollouts).items()}
    if first_pass:
        group["first_pass"] = _Variable("row knot", first_pass.table)
        for name, values in first_pass.fixed.items():
            group[name] = _Variable(_FIXED_AXES[name], values)
    return group


def _netcdf_bytes(record: dict[str, Any], groups: dict[str, _Group]) -> bytes:
    import h5netcdf

    text = json.dumps(record)
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.attrs.update(format_version=FORMAT, model=record["about"]["model"], record=text)
        file.attrs["checksum"] = _checksum(FORMAT, text)
        for name, group in groups.items():
            _write_group(file.create_group(name), group)
        names = np.array(record["parameters"], object)
        file["posterior"].create_variable("parameter", ["parameter"], h5py.string_dtype(), names)
    return content.getvalue()


def _write_group(in_file: Any, group: _Group) -> None:
    """Write each array as a single chunk, which HDF5 gives a checksum of its own."""
    for name, (axes, values) in group.items():
        for axis, size in zip(axes.split(), values.shape, strict=True):
            if axis not in in_file.dimensions:
                in_file.dimensions[axis] = size
        in_file.create_variable(
            name, axes.split(), data=values, chunks=values.shape, fletcher32=True
        )


def read_posterior(path: Path, whole: bool = False) -> Result:
    """Return a file's posterior. Only a `whole` one has its sample, and any rollouts in there."""

    def parse(content: io.BytesIO) -> Result:
        names = ["posterior", "diagnostics"]
        if whole:
            names += ["observed_data", "rollouts"]
        with h5py.File(content) as file:
            version = int(np.ravel(file.attrs["format_version"])[0])
            text = file.attrs.get("record")
            _check_version_and_sum(path, version, file.attrs.get("checksum"), text)
            record = _parsed(text)
            groups = {name: _read_group(file, name, record) for name in names}
        older.upgrade(record, version)
        result = _result_of(record, groups)
        if version < _FIRST_WITH_CHECKSUM:
            older.try_out(result)
        return result

    return reading.read(path, parse)


def _read_group(file: h5py.File, name: str, record: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return a group's arrays of numbers, checked against the record if that lists them."""
    if "arrays" not in record:  # before format 6
        group = file.get(name, {})
        return {key: group[key][()] for key in group if group[key].dtype.kind in "biuf"}
    arrays = {}
    for key, checksum in record["arrays"].get(name, {}).items():
        arrays[key] = _read_array(file, f"{name}/{key}")
        if _array_checksum(arrays[key]) != checksum:
            raise TabMGPError(f"its group {name} does not match its checksum")
    return arrays


def _read_array(file: h5py.File, name: str) -> np.ndarray:
    """Return the array of that name, as `file[name][()]` does.

    That builds several Python objects for each array, which takes longer than to read a small one.
    """
    dataset = h5py.h5d.open(file.id, name.encode())
    values = np.zeros(dataset.shape, dataset.dtype)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
    return values


def _result_of(record: dict[str, Any], groups: dict[str, dict[str, np.ndarray]]) -> Result:
    theta = groups["posterior"]["theta"]
    draws = stored_laws.draws_of(theta, groups["diagnostics"], record["checks"])
    sample = None
    if groups.get("observed_data"):
        sample = _sample_of(record, groups["observed_data"])
    rollouts = None
    first_pass = None
    if groups.get("rollouts"):
        arrays = groups["rollouts"]
        rollouts = Rollouts(arrays["rows"], arrays["y"])
        if "first_pass" in arrays:
            first_pass = first_pass_of(arrays["first_pass"], arrays)
    return Result(
        **vars(draws),
        parameters=record["parameters"],
        about=record["about"],
        sample=sample,
        rollouts=rollouts,
        covariates=groups.get("rollouts", {}).get("covariates"),
        first_pass=first_pass,
        predates_first_pass=older.predates_first_pass(record),
    )


def _sample_of(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> Sample:
    if record["data"]["features"]:
        x = arrays["x"]
    else:
        x = arrays["design"][:, :0]  # all rows and no column
    data = Data(x, arrays["y"], **record["data"])

    index = None
    if "row_labels" in record:
        index = row_labels.decoded(record["row_labels"])
    elif "index" in record:  # before format 7, a label was a number or else text
        index = pd.Index(record["index"])
    with_terms = None
    if "with_terms" in record:
        with_terms = replace(data, x=arrays["with_terms"], **record["with_terms"])
    units = SamplingDesign(**_present(arrays, _SAMPLING_DESIGN), names=record.get("units", {}))
    return Sample(
        data,
        arrays["design"],
        **record["sample"],
        offset=arrays.get("offset"),
        index=index,
        units=units,
        with_terms=with_terms,
    )


def _present(arrays: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Return the arrays that have one of those names."""
    return {name: arrays[name] for name in names if name in arrays}


# Rollouts, first passes and a.c.i.d. terms


def compact(rollouts: Rollouts) -> dict[str, np.ndarray]:
    """Return the rollouts' two arrays, with whole numbers in the smallest type that holds them."""
    arrays = {"rows": rollouts.rows, "y": rollouts.y}
    for name, values in arrays.items():
        if np.issubdtype(values.dtype, np.integer):
            arrays[name] = values.astype(np.min_scalar_type(values.max()))
    return arrays


def first_pass_of(table: np.ndarray, arrays: Mapping[str, Any]) -> FirstPass:
    """Return the first pass with that table, and with what its rule held fixed among the arrays."""
    return FirstPass(table, _present(arrays, _FIXED_AXES))


def arrays_bytes(**arrays: Any) -> bytes:
    """Return the arrays as an npz file."""
    content = io.BytesIO()
    checksum = _checksum(FORMAT, _array_checksums(arrays))
    np.savez(content, format_version=FORMAT, checksum=checksum, **arrays)
    return content.getvalue()


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Return the arrays of an npz file, without its version and its checksum."""

    def parse(content: io.BytesIO) -> dict[str, np.ndarray]:
        with np.load(content) as file:
            arrays = dict(file)
        version = int(arrays.pop("format_version"))
        checksum = None
        if "checksum" in arrays:
            checksum = str(arrays.pop("checksum"))
        _check_version_and_sum(path, version, checksum, _array_checksums(arrays))
        return arrays

    return reading.read(path, parse)


# Manifests and failures


def json_text(record: dict[str, Any]) -> str:
    """Return the record as JSON, with the format's version and a checksum."""
    for formula in _formulas(record):
        if not isinstance(formula, Stored):  # so it is still trusted when the report reads it back
            _TYPED.add(formula)
    checksum = _checksum(FORMAT, json.dumps(record))
    return json.dumps({"format_version": FORMAT, "checksum": checksum, **record}, indent=1)


def read_json(path: Path) -> dict[str, Any]:
    """Return the record of a JSON file, without its version and its checksum."""

    def parse(content: io.BytesIO) -> dict[str, Any]:
        record = _parsed(content.read(), _TYPED)
        version = record.pop("format_version")
        checksum = record.pop("checksum", None)
        _check_version_and_sum(path, version, checksum, json.dumps(record))
        return record

    return reading.read(path, parse)


def _formulas(value: Any) -> Iterator[str]:
    """Yield each formula in a record, at any depth."""
    if isinstance(value, dict):
        if isinstance(value.get("formula"), str):
            yield value["formula"]
        yield from _formulas(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list):
                yield from _formulas(item)


def _parsed(text: str | bytes, typed: Collection[str] = ()) -> Any:
    """Return the value of a JSON text. Each formula but the `typed` ones is marked as stored.

    A stored formula may have come from anyone, so it is allowed only to compute on columns.
    """

    def mark_formula(fields: dict[str, Any]) -> dict[str, Any]:
        formula = fields.get("formula")
        if isinstance(formula, str) and formula not in typed:
            fields["formula"] = Stored(formula)
        return fields

    return json.loads(text, object_hook=mark_formula)


# Versions and checksums


def _check_version_and_sum(path: Path, version: int, checksum: object, text: str) -> None:
    """Raise if the file is of a newer format, or if `text` does not have its checksum."""
    if version > FORMAT:
        message = (
            f"{path} has format {version}, and this tabmgp reads up to format {FORMAT}; upgrade "
            "tabmgp, or choose another `out`"
        )
        known_versions = range(_FIRST_WITH_CHECKSUM, FORMAT + 1)
        if any(checksum == _checksum(known, text) for known in known_versions):
            message += ". By its checksum that number is damaged: if so, remove the file"
        raise StoreError(message)
    needs_checksum = version >= _FIRST_WITH_CHECKSUM or checksum is not None
    if needs_checksum and checksum != _checksum(version, text):
        raise TabMGPError("its checksum is missing or does not match")


def _checksum(version: int, text: str) -> str:
    """Return a CRC of the text. It covers the version, so neither can be lost or changed unseen."""
    crc = zlib.crc32(f"{version} {text}".encode())
    return f"{crc:08x}"


def _array_checksum(values: Any) -> str:
    """Return an array's type, shape and CRC, which are the same on every machine."""
    values = np.asarray(values)
    little_endian = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    crc = zlib.crc32(little_endian.tobytes())
    return f"{little_endian.dtype.str} {values.shape} {crc:08x}"


def _array_checksums(arrays: Mapping[str, Any]) -> str:
    """Return the text that stands for an npz file's arrays in its checksum."""
    return json.dumps({name: _array_checksum(arrays[name]) for name in sorted(arrays)})
