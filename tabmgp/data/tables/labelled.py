"""Stata, SPSS and SAS files: their codes, and the labels that go with them."""

import re
import tempfile
from pathlib import Path

import pandas as pd

from tabmgp.data.tables import limits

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
    content: bytes, kind: str, path: Path, encoding: str | None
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
    value_labels = dict(about.variable_value_labels)
    catalogs = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    if kind in ("sas7bdat", "xport") and (catalog := next(filter(Path.is_file, catalogs), None)):
        formats = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
        for name, form in about.original_variable_types.items():
            if labels := formats.get(re.sub(r"[\d.]+$", "", form or "")):  # without its width
                value_labels[name] = labels
    return frame, value_labels
