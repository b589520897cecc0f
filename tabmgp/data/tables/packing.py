"""Files that are packed, and files of the kinds that are not read."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from typing import IO

from tabmgp.data.tables import limits, names
from tabmgp.errors import TabMGPError

_OPENERS: dict[bytes, Callable] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_EXPORT = "export the table as CSV, xlsx or Parquet"
_FOREIGN = {  # by how they begin
    rb"RD[ABX][23]\r?\n|[BX]\n\0{0,3}[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n": "an R data file "
    "(.RData, .rda or .rds); in R, save the table with write.csv or arrow::write_parquet",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or .csv",
    rb"PK\x03\x04.{26}mimetype.{0,40}opendocument": "an OpenDocument file; save it as xlsx or CSV",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog of labels; name the .sas7bdat file beside it",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file; in SAS, save the table as .sas7bdat or XPORT",
    rb".{257}ustar(  )?\0": "a tar archive; unpack it and name the table",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "compressed by 7-Zip, RAR or zstd; unpack it first",
    rb"ARROW1\0|FEA1\0|\xff\xff\xff\xff": f"a Feather or Arrow file; {_EXPORT}",
    rb"\x89HDF|CDF[\x01\x02]": f"an HDF5 or netCDF file; {_EXPORT}",
    rb"SQLite format 3\0|.{4}Standard (Jet|ACE) DB": f"a database; {_EXPORT}",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file; {_EXPORT}",
    rb"\x93NUMPY|\x80[\x02-\x05]": f"a NumPy file or a pickle; {_EXPORT}",
    rb"%PDF-": f"a PDF; {_EXPORT}",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": f"a web page or XML; {_EXPORT}",
    rb'(\xef\xbb\xbf)?[\s\[]*\{\s*"[^"]*"\s*:': f"JSON; {_EXPORT}",
    rb"(?i)(%[^\n]*\n|\s)*@relation\s": f"an ARFF file; {_EXPORT}",
    rb"version https://git-lfs": "a pointer of Git LFS; fetch the table with git lfs pull",
}


def unpacked(content: bytes) -> bytes:
    """Out of gzip, bzip2, xz or a zip archive of one file. A workbook stays as it is."""
    for _ in range(4):
        for start, what in _FOREIGN.items():
            if re.match(start, content[:20_000], re.DOTALL):
                raise TabMGPError(f"it is {what}")
        opener = next((o for start, o in _OPENERS.items() if re.match(start, content)), None)
        if not (file := opener(io.BytesIO(content)) if opener else _only_member(content)):
            return content
        with file:
            content = file.read(limits.MEGABYTES * 10**6 + 1)
        limits.check_bytes(len(content))
    raise TabMGPError("it is compressed several times over; unpack it first")


def _only_member(content: bytes) -> IO[bytes] | None:
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "[Content_Types].xml" in (inside := archive.namelist()):
        if not any(re.fullmatch(r"xl/[^/]+\.xml", name) for name in inside):
            raise TabMGPError(
                "it is an xlsb workbook or a document; save the table as .xlsx or .csv"
            )
        return None
    inside = [name for name in inside if not re.search(r"/$|(^|/)(__MACOSX/|\.)", name)]
    if len(inside) != 1:
        raise TabMGPError(
            f"it is a zip archive of {len(inside)} files ({names.listed(inside)}); unpack it and "
            "name the table"
        )
    try:
        return archive.open(inside[0])
    except RuntimeError as error:  # NotImplementedError is one too
        raise TabMGPError(
            "it is a zip archive with a password or an unusual compression; unpack it first"
        ) from error
