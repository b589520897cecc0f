"""Stata, SPSS and SAS files: their codes, and the labels that go with them."""

import re
import tempfile
from pathlib import Path

import pandas as pd

from tabmgp.data.tables import limits
from tabmgp.errors import TabMGPError, one_line

ValueLabels = dict[str, dict]  # for each column that has them, each code's label

XPORT_RECORD = 80  # bytes, of which a SAS transport file has a whole number
_OLD_STATA = rb"[\x68-\x73][\x01\x02]\x01"  # the format's version, the byte order, and a 1
# How the files of each format begin, under pyreadstat's name for the format.
_SIGNATURES = {
    "dta": rb"<stata_dta>|" + _OLD_STATA,
    "sav": rb"\$FL[23]",
    "por": rb".{0,200}SPSS PORT FILE",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_WIDTH_AND_DOT = re.compile(r"[\d.]+$")  # at the end of a SAS format, as in SEXFMT8.


def format_of(content: bytes) -> str | None:
    """Return pyreadstat's name for the file's format, or None if it is none of these."""
    for file_format, signature in _SIGNATURES.items():
        if re.match(signature, content, re.DOTALL):
            return file_format
    return None


def read(
    content: bytes, file_format: str, path: Path, encoding: str | None, notices: list[str]
) -> tuple[pd.DataFrame, ValueLabels]:
    """Return the file's table and its labels. Values that it declares missing are missing.

    `path` tells where to look for a SAS catalog.
    """
    import pyreadstat

    # A transport file does not state its rows, so nothing else would show that it was cut short.
    if file_format == "xport" and len(content) % XPORT_RECORD:
        raise ValueError("it ends within a record")
    options = {}
    if encoding and file_format != "por":
        options["encoding"] = encoding
    with tempfile.TemporaryDirectory() as folder:  # the content may have been unpacked
        copy = Path(folder, "table")
        copy.write_bytes(content)
        reader = getattr(pyreadstat, f"read_{file_format}")
        frame, metadata = reader(str(copy), row_limit=limits.ROWS + 1, **options)
    frame.index = pd.RangeIndex(1, len(frame) + 1)  # as these programs count rows

    value_labels = dict(metadata.variable_value_labels)
    if file_format in ("sas7bdat", "xport"):
        labels_of_format = _catalog_labels(path, encoding, notices)
        for name, sas_format in metadata.original_variable_types.items():
            labels = labels_of_format.get(_format_name(sas_format or ""))
            if labels:
                value_labels[name] = labels

    # Give the columns that were stored in 4 bytes that type again. No precision is lost, and
    # reading.py can then recover the decimals that they stand for.
    stored_types = metadata.readstat_variable_types
    single_precision = [
        name for name, stored_type in stored_types.items() if stored_type == "float"
    ]
    return frame.astype(dict.fromkeys(single_precision, "float32")), value_labels


def _catalog_labels(path: Path, encoding: str | None, notices: list[str]) -> ValueLabels:
    """Return the labels of each SAS format in the catalogs that go with the table at `path`."""
    import pyreadstat

    labels_of_format: ValueLabels = {}
    for catalog in _catalogs(path, notices):
        try:
            _, metadata = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)
        except Exception as error:
            raise TabMGPError(
                f"its catalog {catalog.name} cannot be read ({one_line(error)}); set "
                "setup.encoding, or move the catalog away to get the codes"
            ) from error
        for sas_format, labels in metadata.value_labels.items():
            labels_of_format[_format_name(sas_format)] = labels
    return labels_of_format


def _catalogs(path: Path, notices: list[str]) -> list[Path]:
    """Return formats.sas7bcat and the catalog of the table's own name, if they are beside it."""
    beside = {}
    for file in path.parent.glob("*.*"):
        if file.suffix.lower() == ".sas7bcat":
            beside[file.stem.lower()] = file

    before_first_dot, _, _ = path.name.partition(".")  # a packed table has two suffixes
    stems = dict.fromkeys(["formats", before_first_dot.lower(), path.stem.lower()])
    catalogs = [beside[stem] for stem in stems if stem in beside]
    if beside and not catalogs:
        notices.append(
            f"The catalog {min(beside.values()).name} was not read; if it holds this table's "
            f"labels, rename it {path.stem}.sas7bcat."
        )
    return catalogs


def _format_name(sas_format: str) -> str:
    """Return a SAS format's name in capitals, without its width and its dot."""
    return _WIDTH_AND_DOT.sub("", sas_format.strip()).upper()
