"""Text and XML as people save them: any common encoding, line ends, separators and decimal mark."""

import codecs
import contextlib
import csv
import gzip
import io
import math
import os
import re
import zlib
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

FilePath = str | os.PathLike[str]

_CHUNK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A typographic minus, spaces that do not break, invisible marks, and the end-of-file mark of DOS.
_PLAIN = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None, 0x1A: None}
_DEEPEST = 32


class FileFormatError(ValueError):
    """A file that cannot be read.

    Args:
        message: names the file, the line if there is one, and the cause.
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)


def fault(path: Path, cause: str, line: int | None = None) -> FileFormatError:
    """The error to raise about a file."""
    return FileFormatError(f"{path}{'' if line is None else f', line {line}'}: {cause}")


def existing_file(path: FilePath, limit: float = math.inf) -> Path:
    """The path of a regular file that is not empty and has at most `limit` bytes."""
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"path must be a file name, not {type(path).__name__}.")
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if not path.is_file():
        raise fault(path, "this is a folder or a device. Pass the name of a file.")
    if not (size := path.stat().st_size):
        raise fault(path, "the file is empty.")
    if size > limit:
        raise fault(path, f"its {size / 2**20:,.0f} MiB are past the limit of {limit / 2**20:,.0f} MiB.")
    return path


def _encoding(start: bytes) -> str:
    """The encoding of a file that starts with these bytes."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # Code pages differ in names and comments only.
    return "utf-8"


def chunks(path: Path, limit: int) -> Generator[str, None, None]:
    """The file's text in pieces, unpacked if it is gzipped, with "\\n" ending every line."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if packed else path.open("rb") as raw:
            encoding = _encoding(raw.read(_CHUNK))
            raw.seek(0)
            with io.TextIOWrapper(raw, encoding, errors="backslashreplace") as text:
                while chunk := text.read(_CHUNK):
                    if raw.tell() > limit:
                        raise fault(path, f"it unpacks to more than the limit of {limit / 2**20:,.0f} MiB.")
                    yield chunk if chunk.isascii() and "\x1a" not in chunk else chunk.translate(_PLAIN)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise fault(path, f"the gzip data is damaged or cut short ({error}).") from None


def shown(text: str) -> str:
    """A piece of a file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def number(text: str) -> float:
    """A number with a decimal point or comma; NaN if it is none."""
    try:
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return math.nan


def numbers(text: str, count: int) -> list[float] | None:
    """The `count` finite numbers on a line, or None. The count tells decimal commas from commas between numbers."""
    readings = [re.split(r"[\s;|]+", text.replace('"', " ")), re.split(r",\s+|,$", text), re.split(r"[\s,]+", text)]
    if '"' in text:
        with contextlib.suppress(csv.Error):
            readings.append(next(csv.reader([text])))
    for words in readings:
        values = [number(word) for word in words if word]
        if len(values) == count and all(map(math.isfinite, values)):
            return values
    return None


class Lines:
    """The lines of a text file that hold more than blanks and comments, to be taken one after the other."""

    def __init__(self, path: Path, limit: int) -> None:
        self.path = path
        self._texts: list[str] = []
        self._numbers: list[int] = []
        self._next = 0
        for line_number, line in enumerate(io.StringIO("".join(chunks(path, limit))), 1):
            text = line.partition("//")[0].strip()
            if text.strip(',;" \t') and not text.lstrip('"').startswith(("#", "!", "%")):
                self._texts.append(text)
                self._numbers.append(line_number)

    def __len__(self) -> int:
        """How many lines are left."""
        return len(self._texts) - self._next

    @property
    def line(self) -> int:
        """The number of the line that was taken last."""
        return self._numbers[self._next - 1] if self._next else 1

    def fault(self, cause: str, back: int = 0) -> FileFormatError:
        """The error about the line that was taken last, or the one `back` lines before it."""
        return fault(self.path, cause, self._numbers[self._next - 1 - back] if back else self.line)

    def peek(self) -> str:
        """The next line, which stays the next; empty at the end."""
        return self._texts[self._next] if self else ""

    def take(self, what: str) -> str:
        """The next line, which should be `what`."""
        if not self:
            raise self.fault(f"the file ends before {what}. It seems to be cut short.")
        self._next += 1
        return self._texts[self._next - 1]

    def row(self, count: int, what: str) -> list[float]:
        """The next line as `count` numbers."""
        text = self.take(what)
        if (values := numbers(text, count)) is None:
            raise self.fault(f"expected {count} finite number{'s' * (count > 1)} ({what}), but found {shown(text)}.")
        return values

    def whole(self, value: float, what: str) -> int:
        """A count from the line that was taken last."""
        if not (math.isfinite(value) and 1 <= value <= 2**31 and value == int(value)):
            raise self.fault(f"{what} must be a whole number from 1 up, and is {value:g}.")
        return int(value)

    def table(self, rows: int, columns: int, what: str) -> np.ndarray:
        """The next lines as numbers `[rows, columns]`."""
        if rows > len(self):
            found, self._next = len(self), len(self._texts)
            raise self.fault(f"the file ends after {found:,} of {rows:,} rows of {what}. It seems to be cut short.")
        with contextlib.suppress(ValueError):  # Clean rows, the usual case, are read at once.
            values = np.loadtxt(self._texts[self._next : self._next + rows], ndmin=2, comments=None)
            if values.shape == (rows, columns) and np.isfinite(values).all():
                self._next += rows
                return values
        return np.array([self.row(columns, what) for _ in range(rows)])

    def finish(self) -> None:
        """Refuse numbers past those that the header announced."""
        while self:
            if starts_with_number(text := self.take("")):
                raise self.fault(f"{shown(text)} follows the last of the rows that the header announces.")


def starts_with_number(text: str) -> bool:
    """Whether a line is a row of a table rather than a heading."""
    return re.match(r'["\s]*[-+]?[.,]?\d', text) is not None


class Tag(NamedTuple):
    """An XML element. Names are in lower case and have no namespace prefix. `parents` runs from the root down."""

    name: str
    attributes: dict[str, str]
    text: str
    line: int
    parents: Sequence["Tag"]


class _Collector(ContentHandler):
    """Gathers the elements that have ended."""

    def __init__(self, path: Path, parser: Any) -> None:
        super().__init__()
        self.path, self.parser = path, parser
        self.skipped_lines = 0
        self.open: list[Tag] = []
        self.texts: list[list[str]] = []
        self.ended: list[Tag] = []

    def startElement(self, name: str, attrs: Any) -> None:
        line = self.parser.getLineNumber() + self.skipped_lines
        if len(self.open) >= _DEEPEST:
            raise fault(self.path, f"elements are nested more than {_DEEPEST} deep.", line)
        attributes = {key.lower(): value for key, value in attrs.items()}
        self.open.append(Tag(name.rpartition(":")[2].lower(), attributes, "", line, tuple(self.open)))
        self.texts.append([])

    def characters(self, content: str) -> None:
        if len(self.texts) > 1:  # The root holds only the blanks between its children.
            self.texts[-1].append(content)

    def endElement(self, name: str) -> None:
        self.ended.append(self.open.pop()._replace(text="".join(self.texts.pop())))


def xml_tags(path: Path, limit: int, root: str) -> Iterator[Tag]:
    """The elements of an XML file, each as it ends. Entities are refused, and no other file is opened."""
    parser: Any = create_parser()
    collector = _Collector(path, parser)
    parser.setContentHandler(collector)
    try:
        for index, chunk in enumerate(chunks(path, limit)):
            if index == 0:  # XML allows nothing before its declaration.
                collector.skipped_lines = chunk[: len(chunk) - len(chunk.lstrip())].count("\n")
                chunk = chunk.lstrip()
            parser.feed(chunk)
            first = next(iter(collector.open or collector.ended[::-1]), None)
            if first is not None and first.name != root:
                raise fault(path, f"the outermost element is <{first.name}>, where <{root}> is expected.", first.line)
            yield from collector.ended
            collector.ended = []
        parser.close()
        yield from collector.ended
    except SAXParseException as error:
        cause = f"this is not well-formed XML, or it is cut short ({error.getMessage()})."
        raise fault(path, cause, (error.getLineNumber() or 1) + collector.skipped_lines) from None
    except DefusedXmlException:
        cause = "the file declares XML entities or refers to another file. Remove its <!DOCTYPE ...>."
        raise fault(path, cause, parser.getLineNumber() + collector.skipped_lines) from None
