"""Stata, SPSS and SAS files: their codes, and the labels that go with them."""

import re
import tempfile
from pathlib import Path

import pandas as pd

from tabmgp.data.tables import limits
from tabmgp.errors import TabMGPError, one_line

ValueLabels = dict[str, dict]  # for each column that has them, each code's label
_SIGNATURES = {
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb".{0,200}SPSS PORT FILE",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}


def kind_of(content: bytes) -> str | None:
    """pyreadstat's name for the file's format, if it is one of these."""
    fitting = (kind for kind, start in _SIGNATURES.items() if re.match(start, content, re.DOTALL))
    return next(fitting, None)


def read(
    content: bytes, kind: str, path: Path, encoding: str | None, notices: list[str]
) -> tuple[pd.DataFrame, ValueLabels]:
    """Values that the file declares missing are missing. `path` tells where a SAS catalog is."""
    import pyreadstat

    if kind == "xport" and len(content) % 80:  # it does not state its rows, so a cut would not show
        raise ValueError("it ends within a record")
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    with tempfile.TemporaryDirectory() as folder:  # the content may have been unpacked
        copy = Path(folder, "table")
        copy.write_bytes(content)
        reader = getattr(pyreadstat, f"read_{kind}")
        frame, about = reader(str(copy), row_limit=limits.ROWS + 1, **options)
    frame.index = pd.RangeIndex(1, len(frame) + 1)  # as these programs count rows
    singles = [name for name, type in about.readstat_variable_types.items() if type == "float"]
    value_labels = dict(about.variable_value_labels)
    if kind in ("sas7bdat", "xport"):
        formats = _catalogs(path, encoding, notices)
        for name, form in about.original_variable_types.items():
            if labels := formats.get(_bare(form or "")):
                value_labels[name] = labels
    return frame.astype(dict.fromkeys(singles, "float32")), value_labels


def _catalogs(path: Path, encoding: str | None, notices: list[str]) -> ValueLabels:
    """The labels of each format in formats.sas7bcat, and in the catalog of the table's name."""
    import pyreadstat

    beside = {p.stem.lower(): p for p in path.parent.glob("*.*") if p.suffix.lower() == ".sas7bcat"}
    stems = "formats", path.name.partition(".")[0].lower(), path.stem.lower()
    taken = [beside[stem] for stem in dict.fromkeys(stems) if stem in beside]
    if beside and not taken:
        notices.append(
            f"The catalog {min(beside.values()).name} was not read; if it holds this table's "
            f"labels, rename it {path.stem}.sas7bcat."
        )
    found: ValueLabels = {}
    for catalog in taken:
        try:
            formats = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
        except Exception as error:
            raise TabMGPError(
                f"its catalog {catalog.name} cannot be read ({one_line(error)}); set "
                "setup.encoding, or move the catalog away to get the codes"
            ) from error
        found |= {_bare(form): labels for form, labels in formats.items()}
    return found


def _bare(form: str) -> str:
    """A SAS format's name, without its width and its dot."""
    return re.sub(r"[\d.]+$", "", form.strip()).upper()
