from datetime import date

import pytest

from stanford_api.clients.emaint import EmaintClient, where
from stanford_api.clients.errors import GiveUp
from tests.support.fake_emaint import FakeEmaint

ORDERS = [
    (3, "H2", None, "2024-03-01T00:00:00.000", False),
    (1, "H1", "change saw chain", "2024-01-01T00:00:00.000", True),
    (4, "F1", "", "2024-04-01T00:00:00.000", False),
    (2, "H1", "saw motor", "2024-02-01T00:00:00.000", False),
]


@pytest.fixture(scope="module")
def emaint():
    with FakeEmaint() as fake:
        fake.page_cap = 3
        for order in ORDERS:
            columns = ("wo", "compid", "brief_desc", "date_wo", "billable")
            fake.tables["WORK"].insert(dict(zip(columns, order, strict=True)))
        yield fake


@pytest.fixture(scope="module", params=["json", "xml"])
def client(request, emaint):
    with EmaintClient(**emaint.settings(), data_format=request.param) as client:
        yield client


def numbers(rows):
    return "".join(row["wo"] for row in rows)


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (where("COMPID", "eq", "H1"), "12"),
        (where("compid", "neq", "H1"), "34"),
        (where("billable", "eq", True), "1"),
        (where("wo", "gt", 3), "4"),
        (where("date_wo", "gte", date(2024, 3, 1)), "34"),
        (where("wo", "lt", 1), ""),
        (where("wo", "lte", 2), "12"),
        (where("compid", "startswith", "H"), "123"),
        (where("compid", "notstartswith", "H"), "4"),
        (where("compid", "endswith", "1"), "124"),
        (where("compid", "notendswith", "1"), "3"),
        (where("brief_desc", "contains", "saw"), "12"),
        (where("brief_desc", "notcontains", "saw"), "34"),
        (where("brief_desc", "containany", "chain motor"), "12"),
        (where("brief_desc", "containall", "chain saw"), "1"),
        (where("brief_desc", "isempty"), "34"),
        (where("brief_desc", "notisempty"), "12"),
        (where("brief_desc", "isnull"), "3"),
        (where("brief_desc", "notisnull"), "124"),
        (where("wo", "between", 2, 3), "23"),
        (where("wo", "notbetween", 2, 3), "14"),
        (where("wo", "gt", 1) & where("compid", "eq", "H1") | where("wo", "eq", 4), "24"),
        (where("wo", "gt", 2) & (where("compid", "eq", "H1") | where("wo", "eq", 4)), "4"),
    ],
)
def test_a_filter_selects_its_rows(client, condition, expected):
    assert numbers(client.query("WORK", ["wo"], where=condition)) == expected


def test_paging_goes_on_past_the_servers_own_cap(client):
    assert numbers(client.query("WORK")) == "1234"
    assert numbers(client.page("WORK", number=2, size=2)) == "34"


def test_the_key_breaks_ties_in_a_sort(client):
    assert numbers(client.query("WORK", sort=["-compid"], page_size=1)) == "3124"


def test_rows_that_are_alike_are_all_returned(client):
    rows = client.query("WORK", ["billable"], page_size=1)
    assert [row["billable"] for row in rows] == ["true", "false", "false", "false"]


def test_a_filtered_query_names_its_columns_and_groups_a_lone_condition(emaint, client):
    [row] = client.query("WORK", where=where("wo", "eq", 2))
    assert row["brief_desc"] == "saw motor"
    assert b'"columns": "wo,compid,' in emaint.requests[-1].body
    assert b'"filter": {"logic": "and", "filters": [{"field": "wo"' in emaint.requests[-1].body


def test_a_server_that_ignores_the_page_number_cannot_loop_a_query(emaint, client):
    emaint.answer('{"valid":"true","data":[{"wo":1}]}', times=2, only="GetAnyData")
    with pytest.raises(GiveUp, match="same page"):
        list(client.query("WORK"))


def test_pythons_and_cannot_silently_drop_a_condition():
    with pytest.raises(TypeError):
        _ = where("wo", "eq", 1) and where("wo", "eq", 2)
