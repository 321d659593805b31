"""`calib data`, and files that are not what they should be."""

import gzip
import json
import random
import re

import pytest
from data.samples import dbc, dbf, inmet, tabnet, workbook, zipped

from calib.data import load
from calib.data.raw import sources
from calib.errors import InputError

PLAIN = b"place,year,week,cases\nA,2024,1,5\nA,2024,2,\nA,2024,3,7\nB,2024,1,1\n"
LIST = ["DT_SIN_PRI", "SEM_PRI", "ID_MN_RESI", "CLASSI_FIN"], [["20240104", "202401", "520870", "10"]] * 3


def test_json_summary(cli, write):
    done = cli("data", write(PLAIN), "--place", "a", "--from", "2024-W01", "--json")
    figures = {"period": "week", "first": "2024-W01", "last": "2024-W03", "periods": 3, "missing": 1}
    figures |= {"total": 12, "mean": 6, "peak": 7, "peak_period": "2024-W03"}
    assert json.loads(done.stdout)["series"] == {"cases": figures}


def test_the_tidy_table_is_printed_or_written(cli, write, tmp_path):
    printed = cli("data", write(PLAIN), "--place", "B", "--out", "-").stdout
    assert printed == "series,period,start,end,value\ncases,2024-W01,2023-12-31,2024-01-06,1\n"
    assert "Wrote new/b.csv" in cli("data", write(PLAIN), "--place", "B", "--out", "new/b.csv").stdout
    assert (tmp_path / "new/b.csv").read_text() == printed


def test_the_input_is_never_overwritten(cli, write):
    path = write(PLAIN)
    assert cli("data", path, "--out", path).returncode == 2
    assert path.read_bytes() == PLAIN


@pytest.mark.parametrize("command", ["data", "fetch", "fetch sinan", "fetch infodengue", "fetch inmet"])
def test_help_has_an_example(cli, command):
    assert f"Example: calib {command}" in cli(*command.split(), "--help").stdout


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty.*calib reads TabNet"),
        (bytes(range(256)), "binary.*calib reads TabNet"),
        (b"name,colour\nrose,red\n", "begins 'name,colour'.*calib reads TabNet"),
        (b"<html><body>Not found</body></html>", "web page"),
        (b"[]", "no data"),
        (b'{"error_message": "bad geocode"}', "bad geocode"),
        (b'[{"SE": 202401, "cas', "cut short"),
        (zipped({"a.csv": PLAIN})[:-30], "cut short"),
        (workbook(a=[["time", "y"], [1, 2]])[:-300], "cut short"),
        (workbook(a=[]), "is empty"),
    ],
    ids=range(10),
)
def test_a_bad_file_gets_status_2_and_one_message(cli, write, content, message):
    done = cli("data", write(content))
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert re.search(f"table.csv: .*{message}", done.stderr)


def test_a_missing_file_and_a_folder(cli):
    assert "Check the path" in cli("data", "absent.csv").stderr
    assert "folder" in cli("data", ".").stderr


def test_a_file_cannot_send_codes_to_the_terminal(cli, write):
    for content in (b"place,time,\x1b[2Jy\n\x1b[31mA,1,2\n", b"time,y\n1,2\n2,3\n3,\x1b[2J\n"):
        done = cli("data", write(content))
        assert "[2J" in done.stdout + done.stderr
        assert "\x1b" not in done.stdout + done.stderr


def test_limits_on_what_unpacks(write, monkeypatch):
    monkeypatch.setattr(sources, "LARGEST_TABLE", 2 << 20)
    monkeypatch.setattr(sources, "LARGEST_UNPACKED", 2 << 20)
    long = b"time,y\n" + b"1,2\n" * (1 << 20)
    for content in (gzip.compress(long, 1), zipped({"a.csv": long})):
        with pytest.raises(InputError, match="the limit"):
            load(write(content))


def test_one_far_cell_does_not_fill_the_memory(write):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(path := write(b"", "far.xlsx"))
    with pytest.raises(InputError, match="cells; the limit"):
        load(path)


SEEDS = [
    PLAIN,
    b"date,temperature\n2024-01-01,20.5\n2024-01-02,21\n2024-01-03,22\n",
    b"2000;1;1;5\n2000;2;2;6\n2000;3;3;7\n",
    b"series,period,start,end,value\nx,2024-01,2024-01-01,2024-01-31,1\ny,2,2,2,3\n",
    tabnet(
        "Ano notificação;Em Branco/ign;Semana 01;Semana 53;Total / 2020;1;2;3;6 / 2021;-;1;-;1 / Total;1;3;3;7"
    ),
    tabnet("Mês notificação;52 Goiás;12 Acre;Total / Janeiro;1;2;3 / Março;-;1;1 / Total;1;3;4"),
    "Município,2024/01,2024/14,Total\nItu,1,2,3\nSantos,4,5,9\n".encode(),
    "UF,Ano,Semana,Descartados,Notificações\nGO,2024,1,1,2\nAC,2024,3,0,1\n".encode(),
    b"DT_SIN_PRI,DT_NOTIFIC,SEM_PRI,ID_MN_RESI,CLASSI_FIN\n2024-01-04,2024-01-05,202401,520870,10\n,,202402,,5\n",
    b'[{"SE": 202401, "casos": 1, "casos_est": 2, "id": 520870720240119900}]',
    b"inicio,fim,estrato,inspected,positive,IB\n2024-01-08,2024-01-12,1,100,2,3\n2024-01-08,2024-01-12,2,90,0,0\n",
    inmet([("2024/03/10", "0100", "10", "20"), ("2024/03/10", "1500", "", "30,5")]),
    dbf(*LIST),
    dbc(*LIST),
    gzip.compress(PLAIN, mtime=0),
    zipped({"a.csv": PLAIN}),
]
TOKENS = [
    "",
    "-",
    "0",
    "NA",
    "Total",
    "1e999",
    "9" * 25,
    "1e17",
    "53",
    "2024",
    "202499",
    "1.500",
    "2,5",
    "-1",
    "²",
    "٣",
]
TOKENS += [
    '"',
    "\n",
    "2024-01-01",
    "31/02/2024",
    "0001-01-01",
    "Jan",
    "Semana 99",
    "date",
    "time",
    "year",
    "IIP",
    "UF",
]
OPTIONS = [{}, {}, {"place": "GO"}, {"period": "month"}, {"start": 2024}, {"year": 2020}, {"utc_offset": -3}]


def damaged(content, chance):
    for _ in range(chance.randint(1, 3)):
        pieces = re.split(rb"([,;\n])", content)
        lines, at = content.splitlines(True) or [b""], chance.randrange(len(content) + 1)
        pieces[2 * chance.randrange(len(pieces) // 2 + 1)] = chance.choice(TOKENS).encode()
        line = chance.randrange(len(lines))
        content = chance.choice(
            [
                *[b"".join(pieces)] * 4,
                content[:at],
                content[:at] + chance.randbytes(1) + content[at + 1 :],
                b"".join(lines[:line] + lines[line + 1 :]),
                b"".join(lines[: line + 1] + lines[line:]),
            ]
        )
    return content


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(write, seed):
    chance = random.Random(seed)
    assert load(write(SEEDS[seed]))
    for _ in range(100):
        try:
            data = load(write(damaged(SEEDS[seed], chance)), **chance.choice(OPTIONS))
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert json.dumps(data.summary(), allow_nan=False)
            assert load(write(data.to_csv())) == data
