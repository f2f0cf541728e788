"""Generated requests get no 500 and no hang, and replies that match the documents.

STANFORD_TEST_TORTURE=1 adds boundary values and more examples, on every route and both databases.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.owners import add_machine, add_owner, ok

IS_LONG = os.environ.get("STANFORD_TEST_TORTURE") == "1"
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)
NEVER_GENERATED = ("POST /admin/v1/sources", "PUT /admin/v1/sources/{name}")
LONG = ["--phases=examples,coverage,fuzzing", "--max-examples=40"]
# The types of one kind share their routes' code, so one of each stands for the rest.
SHORT = ["--phases=fuzzing", "--max-examples=3", "--exclude-path-regex=/(?!FPR|SPI)[A-Z]{3}(/|$)"]


@pytest.mark.timeout(1800 if IS_LONG else 180)
@pytest.mark.parametrize("database", ["sqlite", "postgres"] if IS_LONG else ["sqlite"])
@pytest.mark.parametrize("api", ["v1", "file-api", "production"])
def test_generated_requests_get_the_documented_replies(install, request, tmp_path, api, database):
    settings = request.getfixturevalue("postgres").new_database() if database == "postgres" else {}
    site = install(**settings).start()
    anna = add_owner(site, "anna", machine="H1")
    add_machine(site, "spare")
    site.add_user("spare")
    values = {"name": anna.user, "user": anna.user, "seen_by": anna.user, "owner": anna.name}
    values |= dict.fromkeys(("machine", "machine_id", "BaseMachineManufacturerID"), anna.machine)
    values |= {"file_id": anna.file, "item_id": anna.item, "item": anna.item, "types": ["fpr"]}
    values |= {"rejection_id": anna.rejection, "object_id": anna.object, "value": anna.site}
    values |= {"forward_id": anna.forward, "assignment_id": anna.assignment}
    values |= {"id": anna.file, "BusinessID": anna.business} if api == "file-api" else {}
    known = {"values": values, "key": site.owner_key, "machine_key": site.machine_keys["H1"]}
    document = ok(site.client(site.owner_key).get(f"/admin/{api}/openapi.json"))
    (tmp_path / "openapi.json").write_text(json.dumps(document))

    run = subprocess.run(
        [
            *(sys.executable, "-m", "schemathesis.cli", "run", "openapi.json", f"--url={site.url}"),
            *(f"--checks={CHECKS}", "--seed=1", "--request-timeout=30", "--max-redirects=0"),
            *("--generation-database=none", "--generation-with-security-parameters=false"),
            # A source makes the server call out, so no generated location may become one.
            *(f"--exclude-name={name}" for name in NEVER_GENERATED),
            *("--suppress-health-check=all", "--no-color", *(LONG if IS_LONG else SHORT)),
        ],
        cwd=tmp_path,
        env=os.environ
        | {
            "PYTHONPATH": str(Path(__file__).parents[3]),
            "SCHEMATHESIS_HOOKS": "tests.support.schemathesis_hooks",
            "STANFORD_TEST_KNOWN": json.dumps(known),
            "NO_PROXY": "*",
        },
        check=False,
    )

    assert run.returncode == 0
    assert site.run("verify").code == 0
    events = {
        entry["event"]
        for entry in site.run("audit", "--limit", 10**6, "--user", "owner", "--json").json()
    }
    assert events - {"user.add", "machine.add", "machine.owner"}, "no request got past the checks"
