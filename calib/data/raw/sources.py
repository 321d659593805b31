"""Files, and the files inside archives."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from calib.data.text import printable
from calib.errors import InputError

LARGEST_TABLE = 200 << 20  # bytes; line lists are streamed, so they may be larger
LARGEST_UNPACKED = 16 << 30
MOST_MEMBERS = 2000
_PACKED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class Source:
    """A file, or one member of a zip archive."""

    path: Path
    member: str | None = None

    @property
    def name(self) -> str:
        return printable(PurePosixPath(self.member).name if self.member else self.path.name)

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
        """The unpacked bytes, and a function that gives the share read so far."""
        with unpacking(), self.path.open("rb") as file:
            size = max(self.path.stat().st_size, 1)
            magic = file.read(6)
            file.seek(0)
            stream: IO[bytes] = file
            if self.member:
                stream = zipfile.ZipFile(file).open(self.member)  # noqa: SIM115 (closed below)
            elif unpack := next((opens for start, opens in _PACKED.items() if magic.startswith(start)), None):
                stream = unpack(file)
            with stream:
                yield stream, lambda: file.tell() / size

    def head(self, size: int) -> bytes:
        with self.open() as (stream, _):
            return stream.read(size)

    def read(self) -> bytes:
        parts: list[bytes] = []
        with self.open() as (stream, _):
            while part := stream.read(1 << 20):
                parts.append(part)
                if len(parts) << 20 > LARGEST_TABLE:
                    raise InputError(
                        f"the table is over {LARGEST_TABLE >> 20} MB, the limit for anything but a SINAN "
                        "line list. Keep only the rows and columns that you need."
                    )
        return b"".join(parts)


@contextmanager
def unpacking() -> Iterator[None]:
    """Turn the many errors of a damaged archive into one."""
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        RuntimeError,
        ValueError,
    ) as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"cannot read it: {error.strerror}. Check the path.") from None
        raise InputError(
            f"the file is cut short, damaged or locked ({str(error)[:100]}). Download it again."
        ) from None


@contextmanager
def compiled_reader(fault: str, advice: str) -> Iterator[None]:
    """A compiled reader may panic on a damaged file, and a panic is not an Exception."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(f"{fault} ({printable(str(error))[:100]}). {advice}") from None


def check_unpacked(size: int) -> None:
    if size > LARGEST_UNPACKED:
        raise InputError(
            f"it unpacks to more than {LARGEST_UNPACKED >> 30} GB, the limit. Split it into smaller files."
        )


def sources(path: Path) -> list[Source]:
    """The file itself, or the members of a zip archive that is not a workbook."""
    with unpacking():
        if path.exists() and not path.is_file():
            raise InputError("this is a folder or a device, not a file. Name the files themselves.")
        with path.open("rb") as file:
            if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
                return [Source(path)]
            members = zipfile.ZipFile(file).infolist()
    if any(member.filename in ("[Content_Types].xml", "mimetype") for member in members):
        return [Source(path)]
    check_unpacked(sum(member.file_size for member in members))
    names = [
        m.filename for m in members if m.file_size and not PurePosixPath(m.filename).name.startswith(".")
    ]
    if not 0 < len(names) <= MOST_MEMBERS:
        raise InputError(f"the archive holds {len(names):,} files. Expected 1 to {MOST_MEMBERS:,}.")
    return [Source(path, name) for name in sorted(names)]
