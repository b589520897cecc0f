"""The stored files, as bytes. docs/format.md describes them."""

import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from tabmgp.calibration import Calibration
from tabmgp.config import from_plain
from tabmgp.data.dataset import Data, Sample
from tabmgp.data.units import Units
from tabmgp.engine.adjustment import Adjustment
from tabmgp.engine.first_pass import FirstPass
from tabmgp.engine.martingale import Rollouts
from tabmgp.errors import StoreError, TabMGPError, one_line
from tabmgp.models.checkpoints import TITLES
from tabmgp.store import older
from tabmgp.store.result import Result

FORMAT = 6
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


class Damaged(TabMGPError):
    """A file's content cannot be read."""

    def __init__(self, path: Path, error: Exception) -> None:
        super().__init__(f"{path} is damaged or not a file of tabmgp's ({one_line(error)})")


def _check_format(path: Path, version: int) -> None:
    if version > FORMAT:
        raise StoreError(
            f"{path} has format {version}, and this tabmgp reads up to format {FORMAT}; upgrade "
            "tabmgp, or choose another `out`"
        )


def _read(path: Path, parse: Any) -> Any:
    """Only a fault in the content is damage: a disk that does not answer may yet recover."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise
    except OSError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}; check its permissions") from error
    try:
        return parse(io.BytesIO(content))
    except StoreError:
        raise
    except Exception as error:  # HDF5, zip and JSON each have several errors for broken input
        raise Damaged(path, error) from error


def posterior_bytes(result: Result) -> bytes:
    """A netCDF file."""
    import h5netcdf

    record = {name: getattr(result, name) for name in _RECORD}
    groups: dict[str, dict[str, tuple[str, Any]]] = {
        "posterior": {
            "chain": ("chain", np.arange(result.theta.shape[0])),
            "draw": ("draw", np.arange(result.theta.shape[1], dtype="i4")),
            "theta": ("chain draw parameter", result.theta),
        },
        "diagnostics": {name: (axes, getattr(result, name)) for name, axes in _DIAGNOSTICS.items()},
    }
    if result.data_only is not None:  # netCDF has no booleans
        groups["diagnostics"]["data_only"] = "draw", result.data_only.view("u1")
    if sample := result.sample:
        data = vars(sample.data)
        record["data"] = {k: v for k, v in data.items() if k not in ("x", "y", "digest")}
        record["sample"] = {k: vars(sample)[k] for k in ("columns", "centre", "scale", "own_units")}
        if sample.index is not None:
            index = sample.index.tolist()
            record["index"] = [k if isinstance(k, int | float) else str(k) for k in index]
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

    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        model = result.about["model"]
        file.attrs.update(format_version=FORMAT, model=model, record=json.dumps(record))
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
            _check_format(path, int(np.ravel(file.attrs["format_version"])[0]))
            record = json.loads(file.attrs["record"])
            parts = _present(file["diagnostics"], _DIAGNOSTICS)
            if "data_only" in parts:
                parts["data_only"] = parts["data_only"].astype(bool)
            if whole and "observed_data" in file:
                y, design = file["observed_data/y"][()], file["observed_data/design"][()]
                x = file["observed_data/x"][()] if record["data"]["features"] else design[:, :0]
                more = _present(file["observed_data"], ["offset"])
                more["index"] = pd.Index(record["index"]) if "index" in record else None
                data = Data(x, y, **record["data"])
                arrays = _present(file["observed_data"], _UNITS)
                more["units"] = Units(**arrays, names=record.get("units", {}))
                if "with_terms" in record:
                    seen = file["observed_data/with_terms"][()]
                    more["with_terms"] = replace(data, x=seen, **record["with_terms"])
                parts["sample"] = Sample(data, design, **record["sample"], **more)
            if whole and "rollouts" in file:
                parts["rollouts"] = Rollouts(file["rollouts/rows"][()], file["rollouts/y"][()])
            if whole and "rollouts/first_pass" in file:
                table = file["rollouts/first_pass"][()]
                parts["first_pass"] = first_pass_of(table, file["rollouts"])
            older.upgrade(record)
            kept = {name: record[name] for name in _RECORD}
            return Result(theta=file["posterior/theta"][()], **kept, **parts)

    return _read(path, parse)


def _present(group: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: group[name][()] for name in names if name in group}


def compact(rollouts: Rollouts) -> dict[str, np.ndarray]:
    """The two arrays, with whole numbers in the smallest type that holds them."""
    return {
        name: a.astype(np.min_scalar_type(a.max())) if a.dtype.kind in "iu" else a
        for name, a in rollouts._asdict().items()
    }


def first_pass_of(table: np.ndarray, arrays: Mapping[str, Any]) -> FirstPass:
    """With what its rule held fixed, if that is among the arrays."""
    return FirstPass(table, _present(arrays, _FIXED_AXES))


def adjustment_of(result: Result) -> Adjustment:
    """That of the model that made it, which a refit must follow."""
    if not (result.sample and result.about["model"] in TITLES):
        return Adjustment()
    return Calibration.of(from_plain(result.about["config"]).model, result.sample.data)


def arrays_bytes(**arrays: Any) -> bytes:
    """An npz file."""
    content = io.BytesIO()
    np.savez(content, format_version=FORMAT, **arrays)
    return content.getvalue()


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Of an npz file."""

    def parse(content: io.BytesIO) -> dict[str, np.ndarray]:
        with np.load(content) as file:
            _check_format(path, int(file["format_version"]))
            return dict(file)

    return _read(path, parse)


def json_text(record: dict[str, Any]) -> str:
    """The record, with the format's version."""
    return json.dumps({"format_version": FORMAT, **record}, indent=1)


def read_json(path: Path) -> dict[str, Any]:
    """The record, without the format's version."""

    def parse(content: io.BytesIO) -> dict[str, Any]:
        record = json.load(content)
        _check_format(path, record.pop("format_version"))
        return record

    return _read(path, parse)
