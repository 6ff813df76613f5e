import http.server
import threading
from types import SimpleNamespace

import pytest

from downscaler.errors import InputError
from downscaler.inputs.places import download
from downscaler.inputs.places.locations import read_tracts

TRACTS = (
    b"STATEFP,COUNTYFP,TRACTCE,POPULATION,LATITUDE,LONGITUDE\n"
    b"01,001,020100,10,+32.500000,-086.250000\n"
    b"01,001,020200,10,+32.750000,-086.125000\n"
)


@pytest.fixture
def site(monkeypatch, tmp_path):
    site = SimpleNamespace(status=200, body=TRACTS, length=None, asked=[], cache=tmp_path / "cache")

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            site.asked.append(self.path)
            self.send_response(site.status)
            if site.length:
                self.send_header("Content-Length", site.length)
            self.end_headers()
            self.wfile.write(site.body)

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        root = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(download, "ADDRESSES", {2010: f"{root}/2010", 2020: f"{root}/2020"})
        monkeypatch.setattr(download, "TRACT_COUNTS", {2010: 2, 2020: 2})
        monkeypatch.setenv("DOWNSCALER_CACHE", str(site.cache))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield site
        server.shutdown()


def test_each_vintage_is_downloaded_once_and_quietly(site, capfd):
    for vintage in (2020, 2010, 2020, 2010):
        assert read_tracts(None, vintage).longitude.tolist() == [-86.25, -86.125]
    assert site.asked == ["/2020", "/2010"]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "fault",
    [
        {"status": 404},
        {"body": b"<html>Please sign in</html>"},
        {"body": b""},
        {"body": TRACTS[:-40]},
        {"body": TRACTS[:-6]},
        {"length": len(TRACTS) + 40},
    ],
    ids=["not_found", "web_page", "empty", "cut_at_a_row", "cut_in_a_number", "cut_of_length"],
)
def test_a_bad_download_is_not_cached(site, fault):
    vars(site).update(fault)
    with pytest.raises(InputError, match=r"http://127\.0\.0\.1:\d+/2020 .*prediction\.path"):
        read_tracts(None)
    assert not list(site.cache.iterdir())
    vars(site).update(status=200, body=TRACTS, length=None)
    assert len(read_tracts(None).latitude) == 2


@pytest.mark.parametrize(("status", "reason"), [(403, "Forbidden"), (503, "Service Unavailable")])
def test_a_refusal_gives_its_status(site, status, reason):
    site.status = status
    with pytest.raises(InputError, match=rf"\(HTTP {status} {reason}\)"):
        read_tracts(None)


def test_offline_the_message_gives_the_address_and_the_key(site):
    # Bound and never listening: the port is this test's own, and refuses connections.
    with http.server.HTTPServer(("127.0.0.1", 0), None, bind_and_activate=False) as deaf:
        deaf.server_bind()
        address = download.ADDRESSES[2020] = f"http://127.0.0.1:{deaf.server_port}/tracts"
        with pytest.raises(InputError, match=rf"{address} .*prediction\.path"):
            read_tracts(None)


def test_an_unusable_cache_names_the_variable(site):
    site.cache.touch()
    with pytest.raises(InputError, match="DOWNSCALER_CACHE"):
        read_tracts(None)
