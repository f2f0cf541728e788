import hashlib

import psutil

from stanford_api.messages.generator import stream
from tests.support.processes import peak_resident_bytes

MB = 1_000_000


def test_a_200_mb_report_goes_in_and_out_in_under_200_mb_of_memory(install):
    site = install().spawn()
    written, size = hashlib.sha256(), 0

    def report():
        nonlocal size
        for chunk in stream("hpr", size=201 * MB):
            written.update(chunk)
            size += len(chunk)
            yield chunk

    file_id = site.upload("H1", report())

    assert size > 200 * MB
    for encoding in ("identity", "br"):
        served = hashlib.sha256()
        with site.api().stream(
            "GET", f"/HPR/{file_id}", headers={"Accept-Encoding": encoding}
        ) as reply:
            for chunk in reply.iter_bytes():
                served.update(chunk)
        assert served.digest() == written.digest()
    assert peak_resident_bytes(psutil.Process(site.process.pid)) < 200 * MB
