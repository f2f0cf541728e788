import gzip
import threading
import time
import zlib

import brotli
import pytest

from stanford_api.messages.generator import generate
from stanford_api.storage.blobs import FolderBlobs
from tests.support.installation import error_of
from tests.support.processes import wait_until
from tests.support.wire import raw

DECODERS = {
    "br": brotli.decompress,
    "gzip": gzip.decompress,
    "deflate": zlib.decompress,
    None: bytes,
}


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    site = install_for_module(**stack(migrated=True)).start()
    site.report = generate("hpr", size=8_000_000)
    site.path = f"/HPR/{site.upload('H1', site.report, 'site.hpr')}"
    return site


@pytest.mark.parametrize(
    ("accepted", "expected"),
    [
        (None, None),
        ("", None),
        ("identity", None),
        ("gzip", "gzip"),
        ("deflate", "deflate"),
        ("BR", "br"),
        ("gzip, br, deflate", "br"),
        ("deflate, gzip", "gzip"),
        ("br;q=0.5, deflate;q=0.8", "deflate"),
        ("*", "br"),
        ("*, br;q=0", "gzip"),
        ("gzip;q=0", None),
        ("gzip;q=0.5, identity", None),
        ("zstd, gzip;q=nan", None),
    ],
)
def test_the_file_comes_in_the_best_accepted_encoding_with_a_true_length(site, accepted, expected):
    reply, body = raw(site.api(), "GET", site.path, {"Accept-Encoding": accepted})
    head, nothing = raw(site.api(), "HEAD", site.path, {"Accept-Encoding": accepted})

    assert reply.headers.get("content-encoding") == expected
    assert DECODERS[expected](body) == site.report
    assert int(reply.headers["content-length"]) == len(body)
    assert "transfer-encoding" not in reply.headers
    assert (reply.headers["vary"], reply.headers["content-type"]) == (
        "Accept-Encoding",
        "application/xml",
    )
    varying = {"date": "", "x-request-id": ""}
    assert (dict(head.headers) | varying, nothing) == (dict(reply.headers) | varying, b"")


@pytest.mark.parametrize("encoding", ["br", "gzip", "deflate"])
def test_lists_are_compressed_too(site, encoding):
    _, plain = raw(site.api(), "GET", "/HPR", {"Accept-Encoding": None})
    reply, body = raw(site.api(), "GET", "/HPR", {"Accept-Encoding": encoding})

    assert DECODERS[reply.headers["content-encoding"]](body) == plain
    assert reply.headers["content-encoding"] == encoding


@pytest.mark.parametrize("encoding", ["br", "gzip", "deflate", "identity"])
def test_a_range_is_that_part_of_the_chosen_encoding(site, encoding):
    accept = {"Accept-Encoding": encoding}
    _, whole = raw(site.api(), "GET", site.path, accept)
    size = len(whole)
    ranges = {
        "0-0": (0, 1),
        "1-99999": (1, 100000),
        f"{size // 2}-": (size // 2, size),
        "-3": (size - 3, size),
        f"{size - 9}-{size + 9}": (size - 9, size),
    }
    for asked, (start, stop) in ranges.items():
        reply, body = raw(site.api(), "GET", site.path, accept | {"Range": f"bytes={asked}"})

        assert (reply.status_code, body) == (206, whole[start:stop])
        assert reply.headers["content-range"] == f"bytes {start}-{stop - 1}/{size}"

    beyond = site.api().get(site.path, headers=accept | {"Range": f"bytes={size}-"})
    assert (error_of(beyond)[0], beyond.headers["content-range"]) == (416, f"bytes */{size}")


@pytest.mark.parametrize(
    "headers",
    [{"Range": "bytes=5-1"}, {"Range": "bytes=0-1,4-5"}, {"Range": "bytes=0-1", "If-Range": '"x"'}],
)
def test_a_range_that_cannot_be_honoured_gets_the_whole_file(site, headers):
    reply = site.api().get(site.path, headers=headers)

    assert (reply.status_code, reply.content) == (200, site.report)


def test_each_encoding_has_an_etag_of_its_own(site):
    def get(encoding, etag='"none"'):
        return site.api().get(
            site.path, headers={"Accept-Encoding": encoding, "If-None-Match": etag}
        )

    etags = {encoding: get(encoding).headers["etag"] for encoding in ("br", "gzip", "identity")}

    assert len(set(etags.values())) == 3
    assert get("br", f'"other", W/{etags["br"]}').status_code == 304
    assert get("br", etags["br"]).headers.get("content-length", "absent") == "absent"
    assert get("gzip", etags["br"]).status_code == 200


@pytest.mark.parametrize(
    ("sent", "served"),
    [
        (b'attachment; filename="Plain name.mom"', 'attachment; filename="Plain name.mom"'),
        (b"attachment; filename=bare.mom", 'attachment; filename="bare.mom"'),
        (b'attachment; filename="C:\\out\\a.mom.gz"', 'attachment; filename="a.mom"'),
        (
            'attachment; filename="Åsen.mom"'.encode("latin-1"),
            "attachment; filename*=UTF-8''%C3%85sen.mom; filename=\"Asen.mom\"",
        ),
        (
            b"attachment; filename=x; filename*=UTF-8''..%2Fa%22%3B%0D%0AX%3D1.mom",
            "attachment; filename*=UTF-8''a%22%3B__X%3D1.mom; filename=\"a____X_1.mom\"",
        ),
    ],
)
def test_the_original_name_comes_back_as_text(site, sent, served):
    body = gzip.compress(generate("mom", seed=len(sent)))
    posted = site.machine("H1").post("/files", content=body, headers={b"Content-Disposition": sent})
    file_id = posted.text.partition("<Entry>")[2].partition("<")[0]

    assert site.api().get(f"/MOM/{file_id}").headers["content-disposition"] == served


def test_a_file_sent_without_a_name_is_named_by_its_id(site):
    file_id = site.upload("H1", generate("fpr"))

    disposition = site.api().head(f"/FPR/{file_id}").headers["content-disposition"]
    assert disposition == f'attachment; filename="{file_id}"'


def test_downloads_leave_the_event_loop_once_the_disk_is_slow(install, monkeypatch):
    site = install().start()
    path = f"/MOM/{site.upload('H1', generate('mom'))}"
    threads, delays, real_read = [], [], FolderBlobs.read

    def read(*arguments):
        threads.append(threading.current_thread().name)
        if delays and not threads[-1].startswith("request"):
            monkeypatch.setattr("stanford_api.web.threads._PENALTY", 100_000)
            time.sleep(delays.pop())
        return real_read(*arguments)

    def is_served_by_a_worker():
        site.api().get(path).raise_for_status()
        return threads[-1].startswith("request")

    monkeypatch.setattr(FolderBlobs, "read", read)
    delays.append(0.05)
    wait_until(lambda: not is_served_by_a_worker(), "a download on the event loop")

    assert [is_served_by_a_worker() for _ in range(5)] == [True] * 5
