import codecs
import csv
import io

import pytest

ROWS = [
    ["User", "Pass-word", "BaseMachine- ManufacturerID", "LoggingOrg.-BusinessID", "File types"],
    ["Ägare", "", "007", "* (All)", "* (All)"],
    ["Hub", "", "007", "0105", "Mom, hpr"],
    ["", "", "", "0106", "hpr"],
    ["", "", "H2", "", ""],
]
EXPORTED = (
    "\ufeffUser,BaseMachineManufacturerID,LoggingOrg.BusinessID,File types\r\n"
    'Hub,007,0105,"hpr, mom"\r\nHub,007,0106,hpr\r\nHub,H2,0106,hpr\r\nÄgare,007,*,*\r\n'
)


def saved(rows=ROWS, delimiter=",", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue().encode(encoding)


def import_bytes(site, data, *flags):
    (site.folder / "table.csv").write_bytes(data)
    return site.run("acl", "import", site.folder / "table.csv", *flags, check=False)


def exported(site):
    """Sorted, since databases differ in how they order å."""
    return sorted(site.run("acl", "export").out.splitlines())


@pytest.mark.parametrize(
    "data",
    [
        saved(),
        codecs.BOM_UTF8 + saved(),
        saved(delimiter=";", encoding="cp1252"),
        saved(delimiter="\t", encoding="utf-16"),
        saved([["Access list 2026"], [], ROWS[0], ROWS[1], [""] * 5, *ROWS[2:], []], ";"),
        saved([[f" {cell} " for cell in reversed(row)] for row in ROWS]),
        saved().replace(b'"', b""),
        saved().replace(b"0105", b'"=""0105"""'),
        EXPORTED.encode(),
    ],
    ids=["plain", "bom", "1252", "utf-16", "title", "reordered", "unquoted", "formula", "export"],
)
def test_every_way_of_saving_gives_the_same_grants(install, data):
    site = install()

    assert import_bytes(site, data).code == 0
    assert exported(site) == sorted(EXPORTED.splitlines())


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (["New", "", "H2", "106", "hrp"], "Unknown file type hrp"),
        (["New", "", "H2", "", "hpr"], "BusinessID is blank"),
        (["New", "", "H2", "106", ""], "File types is blank"),
        (["New", "", "9,3776E+11", "106", "hpr"], "a spreadsheet has rounded"),
        (["a:b", "", "H2", "106", "hpr"], "cannot hold :"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_imported(install, stack, row, words):
    site = install(**stack(migrated=True))

    outcome = import_bytes(site, saved([*ROWS, row], ";"))

    assert (outcome.code, outcome.err[:13]) == (1, "Error: Row 6:")
    assert words in outcome.err
    assert (
        site.run("user", "list", "--json").json()
        == site.run("machine", "list", "--json").json()
        == []
    )


def test_a_dry_run_shows_the_rows_and_changes_nothing(install, stack):
    site = install(**stack(migrated=True))

    outcome = import_bytes(site, saved(), "--dry-run")

    assert "Would import 4 rows, with 2 new users and 2 new machines" in outcome.err
    assert "0105" in outcome.out
    assert site.run("audit", "--json").json() == site.run("user", "list", "--json").json() == []


def test_passwords_are_set_but_never_exported_and_never_undo_a_rotation(install):
    site = install().start()
    table = saved([ROWS[0], ["Hub", "s3cret", "H1", "105", "hpr"]])
    assert "s3cret" not in "".join(vars(import_bytes(site, table))[part] for part in ("out", "err"))
    assert "s3cret" not in site.run("acl", "export").out
    site.run("user", "rotate", "Hub")

    assert "Hub keeps the secret it has" in import_bytes(site, table).err
    assert site.client().get("/", auth=("Hub", "s3cret")).status_code == 401


def test_export_holds_no_formula_and_imports_as_the_same_grants(install):
    site, copy = install(), install()
    site.add_user("=SUM(A1)")
    site.add_machine("+46")
    site.grant("=SUM(A1)", "+46", "@x", "hpr", "--valid-until", "2090-01-01")
    text = site.run("acl", "export").out

    import_bytes(copy, text.encode())

    assert text.splitlines()[1] == "'=SUM(A1),'+46,'@x,hpr,,2090-01-02T00:00:00Z"
    assert copy.run("acl", "list", "--json").json() == site.run("acl", "list", "--json").json()


def test_a_row_that_continues_a_user_keeps_the_period_above(install):
    site = install()
    rows = [
        ["User", "Machine", "BusinessID", "File types", "Valid until"],
        ["Hub", "H1", "105", "hpr", "2090-01-01"],
        ["", "", "106", "", ""],
        ["Hub", "H1", "107", "hpr", ""],
    ]

    ends = [row["valid_until"] for row in import_bytes(site, saved(rows), "--json").json()]

    assert ends == ["2090-01-02T00:00:00Z", "2090-01-02T00:00:00Z", None]
