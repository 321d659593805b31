"""`calib fetch`, against servers on loopback that behave as the public ones are documented to."""

import os
import random
import socket
import ssl
import sys
import threading
import zlib
from collections import Counter
from datetime import date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
import trustme
from data.samples import dbc, held, inmet, nonzero, zipped
from epiweeks import Week, Year

from calib.data import download, load


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append((self.path, self.headers))
        body = server.files.get(urlsplit(self.path).path)
        fault = server.faults.pop(0) if server.faults else None
        if body is None or isinstance(fault, int):
            return self.send_error(fault or 404)
        tag, start = f'"{zlib.crc32(body)}"', 0
        if self.headers["Range"] and self.headers["If-Range"] == tag and server.resumes:
            start = int(self.headers["Range"][6:-1])
        self.send_response(206 if start else 200)
        self.send_header("ETag", tag)
        self.send_header("Content-Length", str(len(body) - start))
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
        self.end_headers()
        self.wfile.write(body[start : start + 20] if fault == "break" else body[start:])

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    monkeypatch.setenv("CALIB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "PAUSE", 0)


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.files, running.faults, running.requests, running.resumes = {}, [], [], True
        running.url = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def ftp(tmp_path):
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    root, restarts, stop = tmp_path / "ftp", [], threading.Event()
    for folder in ("FINAIS", "PRELIM"):
        (root / folder).mkdir(parents=True)

    class Anonymous(FTPHandler):
        authorizer = DummyAuthorizer()

        def ftp_REST(self, line):
            restarts.append(int(line))
            super().ftp_REST(line)

    Anonymous.authorizer.add_anonymous(str(root))
    running = FTPServer(("127.0.0.1", 0), Anonymous, ioloop=IOLoop())

    def serve():
        while not stop.is_set():
            running.ioloop.loop(0.01, blocking=False)
        running.close_all()

    thread = threading.Thread(target=serve, daemon=True)
    url = f"ftp://127.0.0.1:{running.address[1]}"
    thread.start()
    yield root, url, restarts
    stop.set()
    thread.join()


def national_list(year):
    """A year's notifications in that year's layout, and Goiânia's probable cases among them by week."""
    chance, old = random.Random(year), year < 2007
    names = ["DT_NOTIFIC", "DT_SIN_PRI", "SEM_PRI", "ID_MN_RESI", "CON_CLASSI" if old else "CLASSI_FIN"]
    rows, cases = [], Counter()
    for day in range(Year(year).totalweeks() * 7):
        notified = Year(year).startdate() + timedelta(day)
        onset = notified - timedelta(chance.randrange(10))
        town, kind = chance.choice(["5208707", "5201405"]), chance.choice(["1", "2", "5", "8", ""])
        y, w = Week.fromdate(onset).weektuple()
        rows.append([str(notified), str(onset), f"{w:02}{y}" if old else f"{y}{w:02}", town[: 6 + old], kind])
        cases[f"{y}-W{w:02}"] += town == "5208707" and kind != "5" and y >= 2000
    return names, rows, +cases


def offer(server, year):
    names, rows, cases = national_list(year)
    name = f"DENGBR{year % 100:02}.csv"
    server.files[f"/Dengue/csv/{name}.zip"] = zipped({name: "\n".join(map(",".join, [names, *rows]))})
    return cases


def sinan(cli, url, *more, years=(2004, 2004)):
    return cli(
        "fetch",
        "sinan",
        "--place",
        5208707,
        "--from",
        years[0],
        "--to",
        years[1],
        "--url",
        url,
        "--out",
        "o.csv",
        *more,
    )


@pytest.mark.slow
def test_eight_years_in_both_layouts_make_one_weekly_series_and_are_cached(cli, server):
    expected = sum((offer(server, year) for year in range(2000, 2008)), Counter())
    for _ in range(2):
        assert sinan(cli, server.url, years=(2000, 2007)).returncode == 0
        cases = load("o.csv")["cases"]
        assert (nonzero(cases), len(held(cases))) == (expected, 417)
        assert len(server.requests) == 8
    sinan(cli, server.url, "--refresh")
    assert len(server.requests) == 9


@pytest.mark.parametrize(("downloaded", "requests"), [((2004, 5, 1), 2), ((2005, 8, 1), 1)])
def test_a_copy_from_before_its_year_was_over_is_renewed(cli, server, tmp_path, downloaded, requests):
    offer(server, 2004)
    sinan(cli, server.url)
    os.utime(next(tmp_path.glob("cache/**/*.zip")), (datetime(*downloaded).timestamp(),) * 2)
    assert (sinan(cli, server.url).returncode, len(server.requests)) == (0, requests)


@pytest.mark.slow
def test_the_thesis_case_runs_from_its_fetch_line_to_a_report(cli, server, tmp_path):
    expected = sum((offer(server, year) for year in range(2000, 2008)), Counter())
    line = cli("fit", "goiania-weekly").stderr.splitlines()[-1].split()
    assert cli(*line[1:], "--url", server.url).returncode == 0
    quick = "fit.search={screen=500, starts=8, rounds=0}"
    assert cli("fit", "goiania-weekly", "--set", "model.sizes.k=2", "--set", quick).returncode == 0
    folder = tmp_path / "reports" / "goiania-weekly"
    assert nonzero(load(folder / "data.csv")["cases"]) == expected
    assert "2000-W01 to 2007-W52" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("resumes", [True, False])
def test_a_broken_transfer_resumes_or_starts_again(cli, server, resumes):
    expected = offer(server, 2004)
    server.faults, server.resumes = ["break", 503, "break"], resumes
    assert sinan(cli, server.url).returncode == 0
    assert nonzero(load("o.csv")["cases"]) == {week: n for week, n in expected.items() if week > "2004"}
    assert server.requests[-1][1]["Range"] == f"bytes={40 if resumes else 20}-"


def test_retries_are_bounded_and_a_changed_file_is_not_spliced(cli, server):
    server.files["/Dengue/csv/DENGBR04.csv.zip"] = b"an older and different file" * 20
    server.faults = ["break"] * 9
    done = sinan(cli, server.url)
    assert (done.returncode, len(server.requests), os.path.exists("o.csv")) == (2, 5, False)
    assert "again to resume" in done.stderr
    server.faults = []
    offer(server, 2004)
    assert sinan(cli, server.url).returncode == 0


def test_offline(cli):
    with socket.socket() as silent:  # bound, so that nothing else has the port, but not listening
        silent.bind(("127.0.0.1", 0))
        done = sinan(cli, f"http://127.0.0.1:{silent.getsockname()[1]}")
    assert done.returncode == 2
    assert "offline" in done.stderr


def test_an_absent_year_is_not_retried_and_an_error_page_is_not_cached(cli, server):
    assert "answered 404" in sinan(cli, server.url).stderr
    assert len(server.requests) == 1
    server.files["/Dengue/csv/DENGBR04.csv.zip"] = b"<html>Maintenance</html>"
    assert "Maintenance" in sinan(cli, server.url).stderr
    offer(server, 2004)
    assert sinan(cli, server.url).returncode == 0


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--place", "Goiana/GO"], "Did you mean"),
        (["--place", "Goiás"], "the state of Goiás"),
        (["--from", "1990"], "runs from 2000"),
        (["--from", "2006"], "backwards"),
        (["--count", "all"], "probable"),
        (["--url", "mirror"], "not an address"),
    ],
)
def test_a_slip_is_caught_before_any_download(cli, server, more, message):
    assert message in sinan(cli, server.url, *more).stderr
    assert not server.requests


def test_ftp_finds_open_years_and_resumes(cli, ftp):
    root, url, restarts = ftp
    expected = Counter()
    for folder, year in (("FINAIS", 2006), ("PRELIM", 2007)):
        names, rows, cases = national_list(year)
        (root / folder / f"DENGBR0{year % 10}.dbc").write_bytes(dbc(names, rows))
        expected += cases

    def interrupt(what, done):
        raise KeyboardInterrupt

    address = f"{url}/FINAIS/DENGBR06.dbc"
    with pytest.raises(KeyboardInterrupt):
        download.download(address, "DENGBR06.dbc", print, 0, interrupt)
    os.truncate(f"{download.cached(address, 'DENGBR06.dbc')}.partial", 100)
    assert sinan(cli, url, years=(2006, 2007)).returncode == 0
    assert nonzero(load("o.csv")["cases"]) == {week: n for week, n in expected.items() if week > "2006"}
    assert restarts == [100]


def infodengue(cli, server, body):
    server.files["/api"] = body
    return cli(
        "fetch",
        "infodengue",
        "--place",
        "goiania",
        "--from",
        2023,
        "--to",
        2024,
        "--url",
        f"{server.url}/api",
        "--out",
        "o.csv",
    )


def test_infodengue_asks_for_the_whole_range_and_falls_back_on_an_old_copy(cli, server, tmp_path):
    body = b"data_iniSE,SE,casos_est,casos,tempmed\n2024-01-07,202402,9,8,25.5\n2023-12-31,202401,5,5,\n"
    assert infodengue(cli, server, body).returncode == 0
    assert held(load("o.csv")["cases"]) == {"2024-W01": 5, "2024-W02": 8}
    assert dict(parse_qsl(urlsplit(server.requests[0][0]).query)) == {
        "geocode": "5208707", "disease": "dengue", "format": "csv",
        "ew_start": "1", "ew_end": "53", "ey_start": "2023", "ey_end": "2024",
    }  # fmt: skip
    os.utime(next(tmp_path.glob("cache/**/alertcity.csv")), (1e9, 1e9))
    server.faults = [500] * 5
    assert f"copy of {date.fromtimestamp(1e9)}" in infodengue(cli, server, body).stdout


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b"[]", "no data"),
        (b"data_iniSE,SE,casos\n", "no data"),
        (b'{"error_message": "Geocode not found"}', "Geocode not found"),
        (b"[EE] error_message: Geocode not found", "Geocode not found"),
    ],
)
def test_an_empty_answer_or_an_error_with_status_200_is_an_error(cli, server, body, message):
    done = infodengue(cli, server, body)
    assert (done.returncode, os.path.exists("o.csv")) == (2, False)
    assert message in done.stderr


def test_inmet_takes_one_station_from_each_year(cli, server):
    for year, day, folder, codes in (
        (2022, "", "", ["A003"]),
        (2023, "12/31", "", ["A002", "A003"]),
        (2024, "01/01", "2024/", ["A002"]),
    ):
        server.files[f"/{year}.zip"] = zipped(
            {
                f"{folder}INMET_CO_GO_{code}_X{code}_01-01-{year}_A_31-12-{year}.CSV": inmet(
                    [(f"{year}/{day}", "0100", code[-1], "20"), (f"{year}/{day}", "1500", "1", "20")], code
                )
                for code in codes
            }
        )
    done = cli(
        "fetch",
        "inmet",
        "--station",
        "A002",
        "--from",
        2022,
        "--to",
        2024,
        "--utc-offset",
        -3,
        "--url",
        server.url,
        "--out",
        "o.csv",
    )
    assert "not in 2022.zip" in done.stdout
    assert held(load("o.csv")["rain"]) == {"2023-12-30": 2, "2023-12-31": 3, "2024-01-01": 1}
    assert server.requests[0][1]["User-Agent"].startswith("Mozilla")


@pytest.mark.parametrize(
    ("year", "lists"), [(2015, [2014, 2015]), (2018, [2018, 2019]), (2017, [2017, 2018])]
)
@pytest.mark.parametrize("period", ["day", "month", "year"])
def test_a_calendar_year_needs_the_lists_of_its_first_and_last_days(cli, server, year, lists, period):
    for own in range(year - 1, year + 2):
        days = [Year(own).startdate() + timedelta(day) for day in range(7 * Year(own).totalweeks())]
        rows = "".join(f"{day},{day},520870\n" for day in days)
        name = f"DENGBR{own % 100}.csv"
        server.files[f"/Dengue/csv/{name}.zip"] = zipped({name: f"DT_NOTIFIC,DT_SIN_PRI,ID_MN_RESI\n{rows}"})
    done = sinan(cli, server.url, "--period", period, years=(year, year))
    assert load("o.csv")["cases"].values.sum() == 365
    assert sorted(2000 + int(path[-10:-8]) for path, _ in server.requests) == lists
    assert "cannot be complete" not in done.stdout


def test_an_absent_neighbouring_list_is_named(cli, server):
    offer(server, 2015)
    done = sinan(cli, server.url, "--period", "month", years=(2015, 2015))
    assert "has no DENGBR14.csv.zip" in done.stdout
    assert "2015-01 cannot be complete" in done.stdout


@pytest.mark.parametrize(
    ("disease", "path"),
    [
        ("zika", "/Zikavirus/csv/ZIKABR24.csv.zip"),
        ("chikungunya", "/Chikungunya/csv/CHIKBR24.csv.zip"),
        ("zika", "/FINAIS/ZIKABR24.dbc"),
    ],
)
def test_the_other_arboviruses_come_from_opendatasus_or_else_ftps_layout(cli, server, disease, path):
    names, rows = ["DT_SIN_PRI", "ID_MN_RESI", "CLASSI_FIN"], [["20240304", "520870", kind] for kind in "112"]
    text = "\n".join(map(",".join, [names, *rows]))
    server.files[path] = dbc(names, rows) if path.endswith("dbc") else zipped({path[-16:-4]: text})
    assert sinan(cli, server.url, "--disease", disease, years=(2024, 2024)).returncode == 0
    assert nonzero(load("o.csv")["cases"]) == {"2024-W10": 2}


def test_an_untrusted_certificate_is_not_called_offline(cli, server, monkeypatch, tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    plain = server.get_request

    def secure():
        connection, address = plain()
        return context.wrap_socket(connection, server_side=True), address

    server.get_request, url = secure, server.url.replace("http", "https")
    offer(server, 2004)
    done = sinan(cli, url)
    assert (done.returncode, "offline" in done.stderr) == (2, False)
    assert "certificate is not trusted" in done.stderr
    if sys.platform == "linux":  # elsewhere the store is not a file
        authority.cert_pem.write_to_path(tmp_path / "office.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "office.pem"))
        assert sinan(cli, url).returncode == 0
