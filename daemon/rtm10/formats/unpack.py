"""A file's text in blocks, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import ncompress

from rtm10.errors import UserError
from rtm10.formats.text import marked_encoding
from rtm10.science.records import Progress

MAX_LINE_BYTES = 1 << 16
MAX_PACKING = 100  # Real tables and maps pack about 3 to 20 times.
_SMALL_BYTES = 8 << 20  # Below this, any packing is harmless.
_BLOCK_BYTES = 2 << 20
_MAX_LZW_BYTES = 256 << 20  # The decoder of .Z cannot be paused, so its output is held in memory.
_GZIP, _LZW = b"\x1f\x8b", b"\x1f\x9d"
_NOT_TEXT = {
    b"PK\x03\x04": "a zip file or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ": "packed with xz; unpack it first",
    b"BZh": "packed with bzip2; unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it first",
    b"\x89HDF": "a netCDF or HDF file, not text",
    b"SQLite format": "a database, not text",
    _GZIP: "packed twice; unpack it once first",
}


def part_of(progress: Progress | None, start: float, end: float) -> Progress | None:
    """Return the progress callback of a step that is the share `start` to `end` of the whole."""
    return progress and (lambda done: progress(start + done * (end - start)))


def text_blocks(path: Path, max_bytes: int, progress: Progress | None = None) -> Iterator[bytes]:
    """Yield blocks of whole lines that end in LF. A last line without one is its own block.

    UTF-16 and UTF-32 become UTF-8. Code pages stay as they are, since digits are the same in all.
    """
    rest = b""
    after_cr = False
    for raw in _recoded(path, _unpacked(path, max_bytes, progress)):
        block = raw.removeprefix(b"\n") if after_cr else raw
        after_cr = raw.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        lines, rest = (rest + memoryview(block)[:end], block[end:]) if end else (b"", rest + block)
        _check_line_lengths(path, lines)
        _check_line_lengths(path, rest)
        if lines:
            yield lines
    if rest:
        yield rest


def _check_line_lengths(path: Path, block: bytes) -> None:
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        start = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
        if not start:
            raise UserError(f"{path}: a line is longer than the limit, {MAX_LINE_BYTES >> 10} KiB")


def _recoded(path: Path, blocks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(blocks, b"")
    if not first:
        raise UserError(f"{path}: the file is empty")
    for magic, kind in _NOT_TEXT.items():
        if first.startswith(magic):
            raise UserError(f"{path}: this is {kind}")
    encoding = marked_encoding(first)
    if encoding in (None, "utf-8-sig"):
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from blocks
    else:
        for text in codecs.iterdecode(chain([first], blocks), encoding, errors="replace"):
            yield text.encode()


def _unpacked(path: Path, max_bytes: int, progress: Progress | None) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size if file.seekable() else 0
            magic = file.peek(2)[:2]
            stream: io.BufferedIOBase = file
            if magic == _GZIP:
                stream = gzip.GzipFile(fileobj=file)
            elif magic == _LZW:
                stream = _unpack_lzw(path, file, min(max_bytes, _MAX_LZW_BYTES))
            elif size > max_bytes:
                raise _too_large(path, max_bytes)
            total = 0
            while block := stream.read(_BLOCK_BYTES):
                total += len(block)
                if total > max_bytes:
                    raise _too_large(path, max_bytes)
                if size and total > max(_SMALL_BYTES, MAX_PACKING * file.tell()):
                    raise UserError(
                        f"{path}: unpacks to over {MAX_PACKING} times its size, which is the limit"
                    )
                yield block
                if progress and size:
                    progress(min(1.0, file.tell() / size))
    except EOFError:
        raise UserError(f"{path}: the gzip file is cut off") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise UserError(f"{path}: the gzip file is damaged ({error})") from None
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None


def _unpack_lzw(path: Path, file: io.BufferedReader, max_bytes: int) -> io.BytesIO:
    class Bounded(io.BytesIO):
        def write(self, data: bytes) -> int:  # type: ignore[override]
            if self.tell() > max_bytes:
                raise _too_large(path, max_bytes)
            return super().write(data)

    unpacked = Bounded()
    try:
        ncompress.decompress(file, unpacked)
    except ValueError:
        raise UserError(f"{path}: the .Z file is damaged") from None
    unpacked.seek(0)
    return unpacked


def _too_large(path: Path, max_bytes: int) -> UserError:
    return UserError(f"{path}: the text is larger than the limit, {max_bytes >> 20} MiB")
