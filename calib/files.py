"""Where calib keeps files, and how it reads and writes them safely."""

import os
import re
import tomllib
import uuid
from pathlib import Path
from typing import Any

from calib.errors import InputError

LARGEST_TOML = 2_000_000  # bytes


def cache_folder(kind: str) -> Path:
    """The folder for kernels or downloads. It may not exist yet."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("CALIB_CACHE") or user_cache_path("calib")) / kind


def shipped(folder: str) -> Path:
    """`fits` or `datasets`: beside the package in a checkout, inside it in a wheel."""
    package = Path(__file__).resolve().parent
    inside = package / "_shipped"
    return (inside if inside.is_dir() else package.parent) / folder


def write_atomically(path: Path, content: bytes | str) -> None:
    """Leave either the old file or the whole new one, whatever happens midway."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a fit or model file, in any encoding that a Windows editor saves."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_TOML + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > LARGEST_TOML:
        raise InputError(f"{path} is over 2 MB, too large for a fit or model file. Is it a data file?")
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        if odd := re.search(
            r"[^\x00-\x7f\xa0áàâãéêíóôõúüçÁÀÂÉÊÍÓÔÕÚÇ°ºª²–—“”‘’]|[^\x00-\x7f]{3}", text.replace("ÃO", "AO")
        ):
            line = text.count("\n", 0, odd.start()) + 1
            raise InputError(
                f"{path}, line {line}, is neither UTF-8 nor Windows Portuguese. Save it as UTF-8."
            ) from None
    try:
        return tomllib.loads(
            text.replace("\xa0", " ").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        )
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Expected lines such as key = 1.5 or key = "text" under '
            "[table] headings; text, and keys with brackets, need straight quotes."
        ) from None
