"""Getting a source's bytes, and turning bytes into text."""

import codecs
import os
import re
import sys
from typing import Any

from bsjax.io.tables import limits
from bsjax.io.tables.options import Options

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "compressed with gzip",
    b"\xfd7zXZ": "compressed with xz",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB 5": "a MATLAB file",
    b"{\\rtf": "a rich text document",
}
_BLOCK = 1 << 22
_SAMPLE = 1 << 16
SAVE_AS = "save the table as CSV, xlsx, xls or ods"


def source_name(source: Any) -> str:
    """What to call a path, standard input or an open file."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else "the file"


def load(source: Any) -> bytes | str:
    """All that a path, standard input or an open file holds."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None:
            raise ValueError("it is closed")
        return _drain(getattr(sys.stdin, "buffer", sys.stdin))
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            limits.check_bytes(os.fstat(file.fileno()).st_size)
            return _drain(file)
    if not hasattr(source, "read"):
        raise TypeError(
            f"cannot read a {type(source).__name__}: give a path, '-', an open file or a data frame "
            "(arrays go straight into bsjax.Data)"
        )
    try:
        return _drain(source)
    except UnicodeDecodeError as error:
        raise ValueError(f"it was opened as {error.encoding}, which it is not; open it with 'rb'") from None


def _drain(file: Any) -> bytes | str:
    blocks, size = [], 0
    while block := file.read(_BLOCK):
        size += len(block)
        limits.check_bytes(size)
        blocks.append(block)
    return blocks[0][:0].join(blocks) if blocks else b""


def decode(content: bytes | str, options: Options) -> tuple[str, str | None, bool]:
    """The text, with plain line ends; its encoding; and whether that is a guess."""
    encoding, guessed = None, False
    if isinstance(content, str):
        options.refuse("it is text that is decoded already", "encoding")
    else:
        for start, kind in _FOREIGN.items():
            if content.startswith(start):
                raise ValueError(f"it is {kind}; {SAVE_AS}")
        marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
        encoding = marked or options.encoding or _unmarked_utf16(content)
        try:
            if marked and options.encoding and not codecs.lookup(options.encoding).name.startswith(marked):
                options.refuse(f"its byte-order mark says that it is {marked}", "encoding")
            content = content.decode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"{options.say('encoding', options.encoding)} names no text encoding") from None
        except UnicodeError as error:
            assert isinstance(content, bytes)
            if encoding:
                raise ValueError(f"it is not valid {encoding}: {error}") from None
            (content, encoding), guessed = _legacy_text(content, options), True
        encoding = encoding or "utf-8"
    text = content.rstrip("\x1a")  # DOS ends a file with this.
    if "\0" in text:
        raise ValueError(f"it is not text, or is damaged (it holds zero bytes); {SAVE_AS}")
    if not text.isascii():
        text = text.replace("\ufeff", "").replace("\u200b", "")
    if re.match(r"\s*<(\?xml|!doctype|html|table)|\s*(\[\s*)?\{\s*\"", text[:200], re.IGNORECASE):
        raise ValueError(f"it is HTML, XML or JSON; {SAVE_AS}")
    return text.replace("\r\n", "\n").replace("\r", "\n"), encoding, guessed


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[:4096:2], content[1:4096:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return name
    return None


def _legacy_text(content: bytes, options: Options) -> tuple[str, str]:
    text = content.decode(errors="surrogateescape")
    strays = len(text) - len(text.encode(errors="ignore").decode())
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    if strays <= beyond_ascii / 3:  # UTF-8, with a few bytes pasted in from a Western code page.
        western = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        return text.translate(western), "utf-8"
    encoding = _code_page(content, options)
    return content.decode(encoding, errors="replace"), encoding


def _code_page(content: bytes, options: Options) -> str:
    """A guess that can change labels only: every code page agrees on digits and separators."""
    if b"\0" in content[:_SAMPLE]:
        raise ValueError(f"it is not text; {SAVE_AS}")
    start = re.search(rb"[\x80-\xff]", content)
    assert start
    offset = content.rfind(b"\n", 0, start.start()) + 1
    sample = content[offset : offset + _SAMPLE]
    sample = sample[: sample.rfind(b"\n") + 1] or sample
    # A detector has too little to go on in a few accents and degree signs, and these are most often Western.
    if not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}", sample):
        return "cp1252"
    import charset_normalizer

    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5", "cp850"]
    best = charset_normalizer.from_bytes(sample, cp_isolation=[*pages, "cp866", "koi8_r", "mac_roman"]).best()
    if best is None:
        raise ValueError(f"its encoding is not UTF-8 and cannot be told; pass {options.say('encoding')}")
    return best.encoding
