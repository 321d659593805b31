"""Bytes as text, in whichever encoding they were saved."""

import re

from calib.errors import InputError


class NotATable(InputError):
    """Not something that can be read as rows of text."""


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, by its byte-order mark or its pattern of zero bytes."""
    if raw.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return "utf-32"
    if raw.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16"
    for zeros, others, encoding in ((raw[1:16:2], raw[:16:2], "le"), (raw[:16:2], raw[1:16:2], "be")):
        if zeros == bytes(8) and 0 not in others:
            return f"utf-16-{encoding}"
    return None


def _legacy(raw: bytes) -> str:
    """Text that is not valid UTF-8."""
    if re.search(rb"\xc3[\x80-\xbf]|\xc2[\xa0-\xbf]", raw):  # mostly UTF-8, edited in another program
        text = raw.decode(errors="surrogateescape")
        return re.sub("[\udc80-\udcff]", lambda c: bytes([ord(c[0]) & 255]).decode("cp1252", "replace"), text)

    # TabWin can write DOS text, and an old Mac's Excel its own. DOS's á is Windows's no-break space.
    def accents(page: str) -> int:
        found = re.findall("[âãéêíóôõúçÁÂÃÉÍÓÕÚÇ]", raw[:99_999].decode(page, "replace"))
        return len(set(found)) + (page == "cp1252")

    return raw.decode(max(("cp1252", "cp850", "mac_roman"), key=accents), "replace")


def decode(raw: bytes, whole: bool = True) -> str:
    """UTF-8 or UTF-16, or else the code page that Portuguese was saved in."""
    if encoding := wide_encoding(raw):
        text = raw.decode(encoding, errors="replace")
    else:
        raw = raw.removeprefix(b"\xef\xbb\xbf")
        try:
            text = (raw if whole else raw.rstrip(bytes(range(128, 256)))).decode()
        except UnicodeDecodeError:
            text = _legacy(raw)
    # UTF-8 that was once opened as Latin-1 and saved again: GoiÃ¢nia.
    text = re.sub("[ÂÃ][\x80-\xbf]", lambda pair: pair[0].encode("latin-1").decode(), text)
    text = text.rstrip("\x1a")
    if "\0" in text or len(re.findall("[\x01-\x08\x0e-\x1a]", text[:4000])) > 20:
        raise NotATable(f"this is a binary file (it begins with the bytes {raw[:8].hex(' ')}), not a table.")
    return text
