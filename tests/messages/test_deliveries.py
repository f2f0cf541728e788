import gzip
import io
import random
import tracemalloc
from email.message import EmailMessage
from email.policy import SMTP

import pytest

from stanford_api.errors import StanfordError
from stanford_api.messages.archives.mails import mail_parts
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.deliveries import reports_in
from stanford_api.messages.generator import generate
from tests.support.shared import shared_path
from tests.support.xml_files import envelope, hpr, zipped

HPR, MOM, PIN = hpr().encode(), generate("mom"), generate("pin")
UNKNOWN = MOM.replace(b"OperationalMonitoring", b"PlantedProduction")
LOGO = b"\x89PNG\r\n\x1a\n" + bytes(range(256))


def found_in(data, name=None):
    """Each member's name and bytes, or its fault's code."""
    found = []
    for member in reports_in(Upload(io.BytesIO(data), name), max_bytes=10**8):
        try:
            found.append((member.name, b"".join(member.chunks)))
        except StanfordError as error:
            found.append((member.name, error.code))
    return found


def contents(data):
    return [content for _, content in found_in(data)]


def mail(*attachments, cte="base64"):
    message = EmailMessage(SMTP)
    message["From"], message["Subject"] = "cab@example.org", "Reports"
    message.set_content("It is in urn:skogforsk:stanford2010.\n--\nFrom the cab")
    message.add_alternative("<html><p>urn:skogforsk:stanford2010</p></html>", subtype="html")
    for name, content in attachments:
        if isinstance(content, EmailMessage):
            message.add_attachment(content)
        else:
            message.add_attachment(content, "application", "octet-stream", cte, filename=name)
    return message


def mail_bytes(*attachments):
    return mail(*attachments).as_bytes()


def one_part(headers, body):
    return (
        b"From: cab@example.org\r\nContent-Type: multipart/mixed;\r\n boundary=b\r\n\r\n"
        b"--b \r\n%b\r\n\r\n%b\r\n--b--\r\n" % (headers, body)
    )


@pytest.mark.parametrize("base64", [False, True])
def test_an_envelope_gives_its_reports_byte_for_byte_and_keeps_its_instructions(base64):
    marked, ena = b"\xef\xbb\xbf" + MOM.replace(b"\n", b"\r\n"), generate("ena")
    inner = generate("env", embedded=[ena])
    data = generate("env", embedded=[PIN, HPR, marked, UNKNOWN, inner], base64=base64)
    assert contents(data) == contents(gzip.compress(data)) == [HPR, marked, UNKNOWN, ena]


def test_an_embedded_report_takes_its_document_name_and_stays_readable_as_utf8():
    latin = HPR.replace(b"utf-8", b"ISO-8859-1")
    data = generate("env", embedded=[latin]).replace(
        b"</EmbeddedDocument>", b"</EmbeddedDocument><DocumentName>C:\\out\\a.hpr</DocumentName>"
    )
    assert found_in(data) == [("a.hpr", b"\xef\xbb\xbf" + latin)]


def test_an_envelope_of_instructions_is_still_the_wrong_type():
    assert found_in(generate("env"), "a.env") == [("a.env", "unsupported_type")]
    assert contents(shared_path("samples", "deere-3.3.hrv.env").read_bytes()) == [
        "unsupported_type"
    ]


def test_a_fault_in_an_envelope_costs_only_the_part_that_it_is_in():
    data = envelope(b"x" * 30, zipped({"a.hpr": HPR}), MOM).replace(b"eHh4", b"e!!4")
    assert contents(data) == ["invalid_base64", HPR, MOM]
    assert contents(data[:-300]) == ["invalid_base64", HPR, "truncated"]


def test_a_mail_gives_its_reports_at_any_depth_and_passes_over_the_rest():
    sheet = zipped({"[Content_Types].xml": b"<Types/>", "xl/empty.bin": b""})
    data = mail_bytes(
        ("logo.png", LOGO),
        ("Åsen 1.hpr", HPR),
        ("terms.pdf", b"%PDF-1.4"),
        ("hours.xlsx", sheet),
        ("day.hprz", zipped({"photo.png": LOGO, "in/b.dat": MOM})),
        (None, mail(("c.mom.gz", gzip.compress(MOM)))),
        (None, mail(("logo.png", LOGO))),
        ("saved.eml", mail_bytes((None, envelope(HPR, PIN)))),
        ("wide.txt", HPR.decode().encode("utf-16")),
    )
    assert found_in(data) == [
        ("Åsen 1.hpr", HPR),
        ("b.dat", MOM),
        ("c.mom", MOM),
        (None, HPR),
        ("wide.txt", HPR.decode().encode("utf-16")),
    ]


@pytest.mark.parametrize(
    "saved",
    [
        lambda data: data.replace(b"\r\n", b"\n"),
        lambda data: b"\xef\xbb\xbf" + data,
        lambda data: b"From cab@example.org  Mon Mar  2 16:00:00 2026\n" + data,
        lambda data: b"X-Spam: " + b"no\r\n " * 5000 + b"no\r\n" + data,
        lambda data: zipped({"a.eml": data}),
        gzip.compress,
    ],
)
def test_a_mail_is_read_however_it_was_saved(saved):
    assert found_in(saved(mail_bytes(("a.hpr", HPR)))) == [("a.hpr", HPR)]


def test_every_mail_of_an_mbox_is_read():
    line = b"From - Mon Mar  2 16:00:00 2026\r\n"
    assert contents(b"".join(line + mail_bytes(("a", each)) for each in (HPR, MOM))) == [HPR, MOM]


@pytest.mark.parametrize(
    ("header", "name"),
    [
        (
            b'Content-Type: text/xml; name="=?iso-8859-1?Q?=C5sen?=\r\n =?utf-8?B?Lmhwcg==?="',
            "Åsen.hpr",
        ),
        (b"Content-Disposition: attachment; filename*0*=utf-8''%C3%85; filename*1=sen", "Åsen"),
        ('Content-Disposition: inline; filename="../Åsen.hpr"'.encode(), "Åsen.hpr"),
        ('Content-Disposition: inline; filename="Åsen.hpr"'.encode("latin-1"), "Åsen.hpr"),
        (b'Content-Disposition: attachment; filename="=?nonsense?Q?=C5?="', None),
        (b"Content-Disposition: attachment; filename*=a; filename*0=b", None),
        (b"Content-Transfer-Encoding: 8bit", None),
    ],
)
def test_odd_names_never_cost_the_report(header, name):
    ((found, content),) = found_in(one_part(header, HPR))
    assert content == HPR
    assert name is None or found == name


@pytest.mark.parametrize("cte", ["base64", "quoted-printable"])
def test_parts_are_the_same_wherever_the_stream_is_cut(cte):
    chance = random.Random(cte)
    sent = [chance.randbytes(size) for size in (0, 1, 2, 3071, 4096, 9000)]
    data = mail(*(("a", each) for each in sent), cte=cte).as_bytes()
    for size in (1, 7, 1023, 4097):
        chunks = (data[start : start + size] for start in range(0, len(data), size))
        assert [b"".join(part.chunks) for part in mail_parts(chunks) if part.name] == sent


def test_what_may_be_a_lost_report_is_not_passed_over():
    classic, rar = b"1 2 \nPRI~", b"Rar!\x1a\x07"
    data = mail_bytes(("a.hpr", b"junk"), ("b.mom", b""), ("c", classic), ("d", rar), ("e", PIN))
    assert contents(data) == [b"junk", "empty", classic, rar, PIN]
    unqualified = HPR.replace(b"xmlns=", b"lost=")
    assert contents(mail_bytes(("f", unqualified))) == [unqualified]
    assert contents(mail_bytes(("a.zip", zipped({"a": HPR})[:-30]))) == ["truncated"]


def test_a_mail_without_a_report_says_so_once():
    data = mail_bytes(("logo.png", LOGO), (None, mail()))
    assert found_in(data, "a.eml") == [("a.eml", "no_attachment")]


def test_a_cut_mail_gives_what_is_whole_and_then_its_fault():
    first, _, fault = contents(mail_bytes(("a.hpr", HPR), ("b.mom", MOM))[:-500])
    assert (first, fault) == (HPR, "truncated")


def test_a_mail_has_limits():
    nested = mail(("a.hpr", HPR))
    for _ in range(8):
        nested = mail((None, nested))
    assert contents(nested.as_bytes()) == ["too_many_layers"]
    assert contents(one_part(b"X: " + b"x" * 300_000, HPR)) == ["too_large"]
    assert contents(one_part(b"", b"x" + b"\r\n--b\r\n\r\nx" * 1000)) == ["too_many_members"]
    hollow = b"\r\n--b\r\nContent-Type: multipart/mixed; boundary=c\r\n\r\n--c--"
    assert contents(one_part(b"", hollow * 1000)) == ["too_many_members"]
    assert contents(b"From: a\nContent-Type: multipart/mixed\n\n" + HPR) == ["corrupt"]
    deep = b"".join(
        b"Content-Type: multipart/mixed; boundary=%d\n\n--%d\n" % (n, n) for n in range(20)
    )
    assert contents(b"From: a\n" + deep) == ["too_many_layers"]


def test_a_large_mail_is_read_in_flat_memory():
    line = b"PFN0ZW0vPiAg" * 6 + b"\r\n"
    headers = b"Content-Type: text/xml; name=a.hpr\r\nContent-Transfer-Encoding: base64"
    upload = Upload(io.BytesIO(one_part(headers, line * 400_000)))
    tracemalloc.start()
    size = sum(len(chunk) for each in reports_in(upload, max_bytes=10**8) for chunk in each.chunks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size == 54 * 400_000
    assert peak < 6_000_000
