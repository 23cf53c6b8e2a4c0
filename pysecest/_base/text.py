"""Decode text files however an editor or a spreadsheet saved them."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"MATLAB ": "a MATLAB file",
    b"\x93NUMPY": "a NumPy file",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
    b"{\\rtf": "a rich-text document",
}
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1257, 850, 437, 866)),
    *("mac_roman", "cp932", "gbk", "cp949", "cp950"),
)

# A byte that is not UTF-8. Most sit in comments and titles, where the code page does not matter.
UNDECODED = re.compile("[\udc80-\udcff]")


def decoded(stream: Any) -> io.TextIOWrapper:
    """The text of a binary stream that can ``peek``, with its line ends as they are.

    Raises
    ------
    UnicodeError
        If it is no text file. Reading raises the same for broken UTF-16.
    """
    start = stream.peek(512)[:512]
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic) and (b"\0" in start or not magic.startswith(b"MATLAB")):
            raise UnicodeError(f"this is {kind}, not plain text")
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if encoding == "utf-8-sig" and abs(even - odd) > len(start) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
    return io.TextIOWrapper(stream, encoding, errors, newline="")


def readings(text: str) -> Iterator[str]:
    """What `text` may have been meant to say: itself, or its bytes in each usual code page."""
    if not UNDECODED.search(text):
        yield text
        return
    for page in _CODE_PAGES:
        yield text.encode("utf-8", "surrogateescape").decode(page, "replace")


def quoted(text: str, most: int = 40) -> str:
    """A file's own words, short and safe enough for a message."""
    text = UNDECODED.sub("\N{REPLACEMENT CHARACTER}", text)
    return repr(text if len(text) <= most else text[: most - 3] + "...")
