"""From a file's bytes to clean text, with every line still at its own number."""

import codecs
import re
import stat
from pathlib import Path

from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike
from microbayes_host.logs import limits

_BLOCK = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook. Save it as CSV",
    b"\x1f\x8b\x08": "compressed with gzip. Unpack it",
    b"\xfd7zXZ": "compressed with xz. Unpack it",
    b"%PDF-": "a PDF. Export the table as CSV",
    b"\x89PNG": "a picture. Give the log itself",
    b"\xff\xd8\xff": "a picture. Give the log itself",
    b"SQLite format": "a database. Export the table as CSV",
    b"\x93NUMPY": "a NumPy array. Save it with numpy.savetxt",
    b"{\\rtf": "rich text. Save it as plain text",
}
_SENTENCE = re.compile(rb"\$[A-Z]{5},[ -#%-)+-~]{0,120}\*[0-9A-F]{2}")
LEGACY = "windows-1252"
_AS_LEGACY = {0xDC00 + byte: bytes([byte]).decode(LEGACY, "replace") for byte in range(128, 256)}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_ESCAPE = re.compile(
    r"[\x1b␛](?:\[[0-?]{0,40}[ -/]?[@-~]|\][^\x07\x1b\n]{0,200}\x07?|[()][A-Z0-9]|[=>78\\c])"
)
_CONTROL_BYTES = bytes([*range(1, 8), *range(14, 27), *range(28, 32), 11, 12, 127])
_INVISIBLE = [chr(code) for code in (*range(9), 11, 12, *range(14, 32), 127, 0xFEFF, 0x200B)]
_BROKEN_CELL = re.compile(
    r'"(?<![^,;\t\n]")[^"\n]{0,999}(?:\n[^"\n]{0,999}){1,8}"(?=[,;\t\n]|\Z)(.*)'
)


def read_text(path: PathLike, encoding: str | None) -> tuple[str, str]:
    """The text, and the name of the encoding that it was read in."""
    text, encoding = _decode(_read_bytes(path), encoding)
    if "\r" in text:
        # Two returns come from a "\r\n" written through a file that adds its own.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in text or "␛" in text:
        text = _ESCAPE.sub("", text)
    # A block stays in the cache while it is searched for each character.
    blocks = (text[start : start + _BLOCK] for start in range(0, len(text), _BLOCK))
    for character in {
        character for block in blocks for character in _INVISIBLE if character in block
    }:
        text = text.replace(character, "")
    if '"' in text and not text[:100].lstrip().startswith(("{", "[")):
        text = _BROKEN_CELL.sub(_on_one_line, text)
    return text, encoding


def check_line_lengths(text: str) -> None:
    start = 0
    while len(text) - start > limits.LINE_CHARACTERS:
        end = text.rfind("\n", start, start + limits.LINE_CHARACTERS + 1)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(
                f"line {line} is longer than {limits.LINE_CHARACTERS:,} characters. "
                "Give a text log with one moment a line."
            )
        start = end + 1


def _on_one_line(match: re.Match[str]) -> str:
    return match[0].replace("\n", " ") + "\n" * match[0].count("\n")


def _read_bytes(path: PathLike) -> bytes:
    too_large = f"it is larger than {limits.FILE_BYTES >> 30} GiB. Split it."
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError("it is a folder. Give a log file in it.")
        if stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
            raise InputError("it is a device. Save a log first, with `microbayes record`.")
        if status.st_size > limits.FILE_BYTES:
            raise InputError(too_large)
        with open(path, "rb") as file:
            _refuse_other_kinds(file.peek())
            # A pipe has no size, and is read in blocks up to the limit.
            blocks = [file.read(status.st_size)]
            while block := file.read(_BLOCK):
                blocks.append(block)
                if status.st_size + (len(blocks) - 2) * _BLOCK > limits.FILE_BYTES:
                    raise InputError(too_large)
    except FileNotFoundError as error:
        raise InputError("there is no such file. Check its name and folder.") from error
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{cause}. Check the path, and that you may read it.") from error
    return b"".join(blocks)


def _refuse_other_kinds(head: bytes) -> None:
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"it is {kind}.")


def _decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    encoding = encoding or _wide_encoding(data[:4096])
    if encoding:
        try:
            return data.decode(encoding, "replace"), encoding
        except (LookupError, ValueError) as error:
            raise InputError(
                f'"{encoding}" is not a text encoding. Give --encoding one such as cp1252.'
            ) from error
    spread = data[:: len(data) // 20_000 + 1]
    if len(spread) - len(spread.translate(None, _CONTROL_BYTES)) > max(20, len(spread) * 0.07):
        # A receiver may send binary frames of its own between its sentences.
        if len(sentences := _SENTENCE.findall(data)) >= 3:
            return b"\n".join([*sentences, b""]).decode(), "ascii, amid binary"
        raise InputError(
            "it is binary, or was captured at the wrong baud rate. "
            "Give a text log, or pass --encoding to read it anyway."
        )
    if data.endswith(b"\xff"):
        data = data.rstrip(b"\xff")  # erased flash
    try:
        return data.decode(), "utf-8"
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
        return _STRAY_BYTES.sub(lambda match: match[0].translate(_AS_LEGACY), text), LEGACY


def _wide_encoding(head: bytes) -> str | None:
    """Goes by the zero bytes too, since a board's start-up noise can look like a mark."""
    for mark, encoding in _MARKS:
        if head.startswith(mark) and head.count(0) * 8 > len(head):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) * 3 > len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
