"""Other vendors' paths, replies and credentials, and the class itself."""

import base64
import codecs
import io
import re
import subprocess
import sys
from datetime import UTC, datetime

import httpx
import pytest

from stanford_api.clients.errors import GiveUp, TryAgain
from stanford_api.clients.stanford import StanfordClient
from stanford_api.errors import InvalidInput
from stanford_api.messages.generator import generate
from tests.support.fake_service import Response


def spell_as(office, tree, *, otherwise=404, has_type_list=True):
    def before(request):
        if not request.target.startswith(tree) or (request.target == tree and not has_type_list):
            return Response(b"<html>Nothing here</html>", otherwise)
        request.target = "/File/v0.1" + request.target.removeprefix(tree)
        return None

    office.proxy.before = before


@pytest.mark.parametrize(
    ("typed", "tree", "quirks"),
    [
        ("/", "/File_v0.1", {}),
        ("/StanForD/API/", "/StanForD/API/File/v0.1", {}),
        ("/Stanford", "/Stanford/File/V1.0", {"otherwise": 403}),
        ("", "/File_v0.1", {"otherwise": 200}),
        ("", "/File/V1.0", {"has_type_list": False}),
        ("/api/file/v2.3/", "/api/file/v2.3", {}),
    ],
)
def test_any_spelling_and_prefix_is_found(office, typed, tree, quirks):
    body = office.upload()
    spell_as(office, tree, **quirks)
    office.pull(url=office.proxy.url + typed)
    assert office.contents() == [body]


def test_spelling_out_the_path_later_fetches_nothing_again(office):
    office.upload()
    office.pull("--type", "mom")
    office.pull("--type", "mom", url=f"{office.proxy.url}/File_v0.1/")
    assert len(office.proxy.calls("download")) == 1


def test_a_url_with_no_api_is_named(office):
    assert "no StanForD File API" in office.pull(url=f"{office.proxy.url}/wrong", code=1).err
    assert not office.folder.exists()


def bare(text):
    return re.sub(r"<\?xml.*?\?>\s*", "", text)


STYLES = {
    "quoted": lambda text: re.sub(r"<Entry>(.*?)<", r'<Entry>\n "\1" <', text).encode(),
    "namespace": lambda text: text.replace("<Response", '<Response xmlns="urn:x"').encode(),
    "prefix": lambda text: (
        re.sub(r"<(/?)(?=\w)", r"<\1v:", text)
        .replace("<v:Response", '<v:Response xmlns:v="urn:x"')
        .encode()
    ),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: bare(text).encode("utf-16"),
    "says utf-16": lambda text: f'<?xml version="1.0" encoding="utf-16"?>{bare(text)}'.encode(),
    "blank line": lambda text: f'\r\n<?xml version="1.0"?>{bare(text)}'.encode(),
}


@pytest.mark.parametrize("style", STYLES)
def test_lists_are_read_however_they_are_written(office, style):
    def restyle(request, response):
        if request.command != "download":
            response.body = STYLES[style](response.body.decode())

    body = office.upload()
    office.proxy.after = restyle
    office.pull("--type", "mom")
    assert office.contents() == [body]


def test_a_type_that_is_refused_is_passed_over_unless_it_was_asked_for(office):
    body = office.upload()
    office.proxy.fail(2, status=403, only="HQC")
    assert "Passing over hqc" in office.pull().err
    assert office.contents() == [body]
    office.pull("--type", "hqc,mom", code=1)


def test_the_key_goes_in_the_chosen_form_only(office):
    def basic(pair):
        return f"Basic {base64.b64encode(pair.encode()).decode()}"

    key = office.key
    for flags, variables, sent in [
        ([], {}, (basic(f":{key}"), None)),
        ([], {"user": office.user, "key": f"{key} \r\n"}, (basic(f"{office.user}:{key}"), None)),
        (["--auth", "bearer"], {}, (f"Bearer {key}", None)),
        (["--auth", "api-key"], {}, (None, key)),
    ]:
        outcome = office.pull("--type", "mom", *flags, **variables)
        headers = office.proxy.requests[-1].headers
        assert (headers["Authorization"], headers["X-Api-Key"]) == sent
        assert key not in outcome.out + outcome.err


def test_a_private_authority_must_be_named(office, install):
    server = install(tls_self_signed=True).start()
    body = generate("mom")
    server.upload("H1", body)
    options = {"url": server.url, "key": server.owner_key}
    assert "not trusted" in office.pull(code=1, **options).err
    office.pull("--ca-file", server.settings["data_dir"] / "tls" / "cert.pem", **options)
    assert office.contents() == [body]


def test_plain_http_beyond_loopback_needs_consent():
    seen = []

    def answer(request):
        seen.append(request.url.host)
        return httpx.Response(200, content=b"<Response><Entry>HPR</Entry></Response>")

    options = {"url": "http://cab.invalid", "key": "k", "transport": httpx.MockTransport(answer)}
    with pytest.raises(InvalidInput, match="--allow-http"):
        StanfordClient(**options)
    with StanfordClient(**options, allow_http=True) as client:
        assert client.file_types() == ["hpr"]
    assert set(seen) == {"cab.invalid"}


def test_a_redirect_is_not_followed(office):
    office.proxy.answer("", status=307, headers={"Location": "/elsewhere"}, times=99)
    assert "/elsewhere" in office.pull(code=1).err
    assert not office.proxy.calls("ELSEWHERE")


def test_the_class_makes_every_call(office):
    body, pin = office.upload(name="Söder.mom"), generate("pin")
    with StanfordClient(office.server.url, office.key) as client:
        capabilities = client.capabilities()
        assert (capabilities.apis, capabilities.file_days_to_expiry) == (("File_v0.1",), 90)
        assert "3.1" in capabilities.file_versions
        (file_id,) = client.file_ids("mom", start=datetime(2020, 1, 1, tzinfo=UTC))
        target = io.BytesIO()
        assert (client.download("mom", file_id, target), target.getvalue()) == ("Söder.mom", body)
        assert client.machines("pin", business_id=office.business_id) == [office.machine]
        assert client.synchronized_at(office.machine) is None
        client.send("pin", pin, name="prices.pin", machine=office.machine)
        assert office.server.inbox(office.machine) == [pin]

        with pytest.raises(GiveUp, match="404"):
            client.download("mom", "unknown", target)
        with pytest.raises(GiveUp, match=r"Unsupported file type \(SPI\)"):
            client.send("spi", pin, name="prices.spi", machine=office.machine)
        with pytest.raises(InvalidInput, match="time zone"):
            client.file_ids("mom", end=datetime.fromisoformat("2025-01-01"))
        for recipients in ({}, {"business_id": ""}, {"machine": ""}):
            with pytest.raises(InvalidInput):
                client.send("pin", pin, name="prices.pin", **recipients)


def test_the_misspelt_sync_path_is_tried_too(office):
    office.server.machine(office.machine).post("/synchronization").raise_for_status()
    office.proxy.before = lambda request: "/synchronization" in request.path and Response(b"", 404)
    with StanfordClient(office.proxy.url, office.key) as client:
        assert client.synchronized_at(office.machine).tzinfo == UTC
        office.proxy.fail()
        with pytest.raises(TryAgain):
            client.synchronized_at(office.machine)


def test_the_client_imports_without_the_server():
    script = (
        "import sys, stanford_api.clients.stanford.pulling, stanford_api.clients.stanford.sending;"
        "print(sorted({'sqlalchemy', 'starlette', 'uvicorn'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def switch_off(office, *words, status=401):
    """Answer `status` for every path that ends in one of these words."""
    office.proxy.before = lambda request: request.command in words and Response(b"", status)


def test_a_type_that_answers_401_is_named_and_the_others_are_fetched(office):
    body = office.upload()
    switch_off(office, "HPR", "V0.1")
    assert "Passing over hpr" in office.pull().err
    assert office.contents() == [body]
    assert "Cannot list hpr" in office.pull("--type", "hpr", code=1).err


@pytest.mark.parametrize("status", [401, 403, 404])
def test_the_api_is_found_with_no_list_of_types_and_only_fpr(office, status):
    body = office.upload("fpr", [1, 2])
    office.proxy.before = lambda request: (
        "/FPR" not in request.path and Response(b"", status if "v0.1" in request.path else 404)
    )
    office.pull()
    assert office.contents() == [body]


def test_a_wrong_key_under_basic_suggests_the_other_form_after_few_tries(office):
    assert "--auth api-key" in office.pull(key="wrong", code=1).err
    assert len(office.proxy.requests) == 9
    assert "--auth" not in office.pull("--auth", "api-key", key="wrong", code=1).err


@pytest.mark.parametrize("status", [400, 401, 403, 200])
def test_the_misspelt_sync_path_is_tried_after_any_refusal_and_then_kept(office, status):
    office.server.machine(office.machine).post("/synchronization").raise_for_status()
    refusal = Response(b"<html>No</html>", status)
    office.proxy.before = lambda request: "/synchronization" in request.path and refusal
    with StanfordClient(office.proxy.url, office.key) as client:
        assert client.synchronized_at(office.machine) == client.synchronized_at(office.machine)
        assert client.synchronized_at(office.machine) is not None
    assert sum("/synchronization" in each.path for each in office.proxy.requests) == 1
