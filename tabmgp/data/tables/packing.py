"""Files that are packed, and files of the formats that are not read.

A format is known by its signature, which is a pattern for the first bytes of the file.
"""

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

MOST_LAYERS = 3  # of compression, one within another
SIGNATURE_BYTES = 20_000  # enough for the comments above the first line of an ARFF file

ZIP = b"PK\x03\x04"
_EMPTY_ZIP = b"PK\x05\x06"
_OFFICE_MANIFEST = "[Content_Types].xml"  # an archive that has it is a Microsoft Office file
_XLSX_MEMBER = re.compile(r"xl/[^/]+\.xml")
_FOLDER_OR_HIDDEN = re.compile(
    r"""
    /$                            # a folder
    | (^|/) ( __MACOSX/ | \. )    # what macOS adds, or a name that begins with a dot
    """,
    re.VERBOSE,
)

_OPENERS: dict[bytes, Callable] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,  # the block size, then a first block or the end
    rb"\xfd7zXZ\0": lzma.open,
}

_R_WORKSPACE = rb"RD[ABX][23]\r?\n"
_R_BINARY_OBJECT = rb"[BX]\n\0{0,3}[\x02\x03]\0"
_R_TEXT_OBJECT = rb"A\r?\n[23]\r?\n\d{6}\r?\n"
_R_DATA = b"|".join([_R_WORKSPACE, _R_BINARY_OBJECT, _R_TEXT_OBJECT])
_OPTIONAL_BOM = rb"(\xef\xbb\xbf)?"  # UTF-8's byte order mark
_OPENING_TAG = rb"(?i)" + _OPTIONAL_BOM + rb"\s*<(!doctype|html|\?xml|table)"
_FIRST_JSON_KEY = _OPTIONAL_BOM + rb'[\s\[]*\{\s*"[^"]*"\s*:'
_COMMENTS_THEN_RELATION = rb"(?i)(%[^\n]*\n|\s)*@relation\s"

_EXPORT = "export the table as CSV, xlsx or Parquet"
# For each signature, what the file is and what the user can do about it.
_FOREIGN = {
    _R_DATA: (
        "an R data file (.RData, .rda or .rds); in R, save the table with write.csv or "
        "arrow::write_parquet"
    ),
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or .csv",
    ZIP + rb".{26}mimetype.{0,40}opendocument": "an OpenDocument file; save it as xlsx or CSV",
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
    _OPENING_TAG: f"a web page or XML; {_EXPORT}",
    _FIRST_JSON_KEY: f"JSON; {_EXPORT}",
    _COMMENTS_THEN_RELATION: f"an ARFF file; {_EXPORT}",
    rb"version https://git-lfs": "a pointer of Git LFS; fetch the table with git lfs pull",
}


def unpacked(content: bytes) -> bytes:
    """Return the content out of gzip, bzip2, xz or a zip of one file. A workbook stays as it is."""
    for _ in range(MOST_LAYERS + 1):
        _refuse_foreign_format(content)
        inner = _open_packed(content)
        if inner is None:
            return content
        with inner:
            content = inner.read(limits.MEGABYTES * 10**6 + 1)  # one byte more shows an excess
        limits.check_bytes(len(content))
    raise TabMGPError("it is compressed several times over; unpack it first")


def _refuse_foreign_format(content: bytes) -> None:
    start = content[:SIGNATURE_BYTES]
    for signature, explanation in _FOREIGN.items():
        if re.match(signature, start, re.DOTALL):
            raise TabMGPError(f"it is {explanation}")


def _open_packed(content: bytes) -> IO[bytes] | None:
    """Open the file that is packed in the content, or return None if it is not packed."""
    for signature, opener in _OPENERS.items():
        if re.match(signature, content):
            return opener(io.BytesIO(content))
    if content.startswith((ZIP, _EMPTY_ZIP)):
        return _open_only_member(zipfile.ZipFile(io.BytesIO(content)))
    return None


def _open_only_member(archive: zipfile.ZipFile) -> IO[bytes] | None:
    """Open the archive's one file, or return None if the archive is an xlsx workbook."""
    members = archive.namelist()
    if _OFFICE_MANIFEST in members:
        if any(map(_XLSX_MEMBER.fullmatch, members)):
            return None
        raise TabMGPError("it is an xlsb workbook or a document; save the table as .xlsx or .csv")

    members = [name for name in members if not _FOLDER_OR_HIDDEN.search(name)]
    if len(members) != 1:
        raise TabMGPError(
            f"it is a zip archive of {len(members)} files ({names.listed(members)}); unpack it and "
            "name the table"
        )
    try:
        return archive.open(members[0])
    except RuntimeError as error:  # NotImplementedError is one too
        raise TabMGPError(
            "it is a zip archive with a password or an unusual compression; unpack it first"
        ) from error
