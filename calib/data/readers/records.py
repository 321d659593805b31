"""The few columns of a SINAN line list that are counted, from a long CSV or a table.

No other column is kept. Each is held as its distinct values and an index, so that a value is parsed once.
"""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from calib.data.options import Options
from calib.data.sheets import Sheet, decode, from_text, wide_encoding
from calib.data.sources import Source, check_unpacked
from calib.data.table import Table, find
from calib.data.text import key
from calib.errors import InputError

CHUNK = 16 << 20  # bytes read at a time
MOST_RECORDS = 50_000_000
_FIELDS = {
    "onset": "dtsinpri|dtdiagnosticosintoma",
    "onset week": "sempri|dssemanasintoma",
    "notification": "dtnotific|dtnotificacao",
    "notification week": "semnot|dssemananotificacao",
    "residence place": "idmnresi|comunicipioresidencia",
    "residence state": "sguf|coufresidencia",
    "notification place": "idmunicip|comunicipionotificacao",
    "notification state": "sgufnot|coufnotificacao",
    "class": "classifin|tpclassificacaofinal",
    "old class": "conclassi",
    "disease": "idagravo|cocid",
    "weight": "n|casos|cases|count|freq|frequencia|qtd|quantidade",
}


@dataclass
class Column:
    values: list[str]
    index: np.ndarray

    def mapped(self, parse: Callable[[str], int], kind: type = np.int32) -> np.ndarray:
        return np.array([parse(value) for value in self.values], kind)[self.index]


@dataclass
class Records:
    name: str
    columns: dict[str, Column]
    notes: list[str]


def _fields(header: Sequence[str]) -> dict[str, int]:
    # LibreOffice saves a .dbf's names with their types: ID_MN_RESI,C,6.
    keys = [key(re.sub(r",[CDN](,\d+)*$", "", name)) for name in header]
    return {name: at for name, pattern in _FIELDS.items() if (at := find(keys, pattern)) is not None}


def recognises(header: Sequence[str]) -> bool:
    return bool(_fields(header).keys() & {"onset", "onset week", "notification", "notification week"})


def needed(header: Sequence[str], options: Options) -> dict[str, int]:
    found = _fields(header)
    where, by = options.where or "residence", options.by or "onset"
    if f"{where} place" in found:
        found = {
            n: at for n, at in found.items() if n.startswith(where) or not n.endswith(("place", "state"))
        }
    if by in found:
        found = {n: at for n, at in found.items() if n.startswith(by) or not n.endswith("week")}
    return found


def from_table(table: Table) -> Records:
    columns = {}
    for name, at in needed(table.header, table.options).items():
        seen: dict[str, int] = {}
        index = np.array([seen.setdefault(row[at], len(seen)) for row in table.rows], np.int32)
        columns[name] = Column(list(seen), index)
    return Records(table.sheet.name, columns, table.notes)


def gathered(name: str, batches: Iterable[dict[str, Any]]) -> Records:
    """Join batches of Arrow arrays."""
    seen: dict[str, dict[bytes, int]] = {}
    parts: dict[str, list[np.ndarray]] = {}
    count = 0
    for batch in batches:
        for field, array in batch.items():
            encoded = array.dictionary_encode()
            known = seen.setdefault(field, {})
            ids = [known.setdefault(value, len(known)) for value in encoded.dictionary.to_pylist()]
            parts.setdefault(field, []).append(
                np.array(ids, np.min_scalar_type(len(known)))[encoded.indices.to_numpy()]
            )
        count += len(array)
        if count > MOST_RECORDS:
            raise InputError(f"the list has over {MOST_RECORDS:,} records, the limit. Split it by year.")
    if not count:
        raise InputError("there is a header but no record under it. Download the file again.")
    columns = {
        field: Column(
            [decode(v.replace(b"\0", b" ")).strip().strip('"') for v in known],
            np.concatenate(parts.pop(field)),
        )
        for field, known in seen.items()
    }
    return Records(name, columns, [])


def _whole_lines(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    """Pieces of the file that end where a record ends."""
    recode = codecs.getincrementaldecoder(encoding)("replace").decode if encoding else None
    rest, size = b"", 0
    while piece := stream.read(CHUNK):
        check_unpacked(size := size + len(piece))
        text = rest + (recode(piece).encode() if recode else piece)
        newline = b"\n" if b"\n" in text else b"\r"
        cut = end = text.rfind(newline) + 1
        if b'"' in text:  # step back out of a quoted cell that holds line ends; a stray quote is ignored
            quotes = text.count(b'"', 0, end)
            for _ in range(50):
                if quotes % 2 == 0:
                    cut = end
                    break
                earlier = text.rfind(newline, 0, end - 1) + 1
                quotes, end = quotes - text.count(b'"', earlier, end), earlier
        rest = text[cut:]
        if len(rest) > max(CHUNK, 1 << 20):
            raise InputError("a line is over 1 MB long, so the file is damaged. Download it again.")
        yield text[:cut]
    yield rest.rstrip(b"\x1a")


def from_csv(source: Source, head: Sheet, at: int, options: Options) -> Records:
    """Stream a long file whose header is row `at` of `head`, its first lines."""
    import pyarrow as pa
    from pyarrow import csv

    wanted = {name: str(column) for name, column in needed(head.rows[at], options).items()}
    names = [str(column) for column in range(len(head.rows[at]))]
    ragged: list[int] = []

    def judge(row: Any) -> str:
        ragged.append(row.actual_columns)
        return "error" if row.text.strip(f" \t`{head.separator}") else "skip"

    parse = csv.ParseOptions(delimiter=head.separator, invalid_row_handler=judge)
    convert = csv.ConvertOptions(
        include_columns=list(wanted.values()), column_types=dict.fromkeys(wanted.values(), pa.binary())
    )

    def batches() -> Iterator[dict[str, Any]]:
        skip = head.lines[at]
        with source.open() as (stream, done):
            for text in _whole_lines(stream, wide_encoding(source.head(16))):
                if skip:
                    lines = re.split(rb"\r\n|\r|\n", text, maxsplit=skip)
                    text, skip = lines[-1], skip - len(lines) + 1
                if not text or text.isspace():
                    continue
                if not text.isascii():  # the handler of ragged rows needs valid text
                    text = text.decode("latin-1").encode() if not _is_utf8(text) else text
                read = csv.ReadOptions(column_names=names, block_size=len(text) + 1, use_threads=False)
                try:
                    table = csv.read_csv(pa.BufferReader(text), read, parse, convert)
                except pa.ArrowInvalid:  # its message would quote a patient's record
                    raise InputError(
                        f"a record has {ragged[-1] if ragged else 'the wrong number of'} cells and the "
                        f"header has {len(names)}. The file is cut short or damaged. Download it again."
                    ) from None
                if b'"' in text and text.count(b"\n") > table.num_rows:
                    _check_quotes(text, head.separator)
                options.progress(f"reading {source.name}", done())
                yield {name: table[column].combine_chunks() for name, column in wanted.items()}

    return gathered(source.name, batches())


def _check_quotes(text: bytes, separator: str) -> None:
    try:
        from_text("", text.decode(), separator)
    except InputError:
        raise InputError(
            "a quotation mark is not closed on its line, so records run together. Export the list again."
        ) from None


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True
