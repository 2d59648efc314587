"""Text files as editors and spreadsheets save them: any usual encoding, any line ending."""

import codecs
import re
import sys
from contextlib import nullcontext
from pathlib import Path

from sheettools.errors import BadInput
from sheettools.files.inputs import open_binary, shown_name
from sheettools.report import size

MOST_BYTES = 500_000_000

_SNIFFED_BYTES = 4096
_MARKS = {  # UTF-32's first, since it begins like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile("[\x00-\x08]")


def read_text(name: str) -> str:
    """The contents of a file, or of standard input for `-`."""
    shown = shown_name(name)
    with nullcontext(sys.stdin.buffer) if name == "-" else open_binary(Path(name), name) as file:
        data = file.read(_SNIFFED_BYTES)
        _refuse_binary(data.decode(_encoding(data), "replace"), shown)  # before reading it all
        while more := file.read(min(len(data), MOST_BYTES + 1 - len(data))):
            data += more
    if len(data) > MOST_BYTES:
        raise BadInput(f"{shown} is over {size(MOST_BYTES)}, the limit for text: split it")
    return decode(data, shown)


def decode(data: bytes, name: str) -> str:
    """The text, with `\\n` for every line ending."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise BadInput(
                f"{name} is cut off or damaged ({encoding}: {error.reason}): save it again"
            ) from error
        # An old code page. They all agree on digits and on the names of settings.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    _refuse_binary(text, name)
    return re.sub("\r\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:_SNIFFED_BYTES]  # without a mark, UTF-16 shows by every other byte being zero
    for encoding, high_bytes in ("utf-16-le", head[1::2]), ("utf-16-be", head[::2]):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    return "utf-8"


def _refuse_binary(text: str, name: str) -> None:
    if _CONTROL.search(text):
        raise BadInput(f"{name} is not a text file: unpack it, or save it as plain text")
