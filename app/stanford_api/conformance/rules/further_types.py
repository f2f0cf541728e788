"""The message types beyond the standard's table. A server need not offer any of them."""

from contextlib import suppress
from functools import partial

from stanford_api.conformance.checks import Checks
from stanford_api.conformance.expectations import DoesNotApply, Needs, expect_status
from stanford_api.conformance.rules import files, sending
from stanford_api.conformance.standard import (
    BUSINESS_ID,
    FURTHER_INSTRUCTIONS,
    FURTHER_REPORT_ROOTS,
)
from stanford_api.conformance.survey import INVENTED, Survey

checks = Checks()

_NOT_OFFERED = "the server does not offer this type, which the standard does not ask for"


def _require_offered(survey: Survey, file_type: str) -> None:
    if file_type not in survey.types:
        raise DoesNotApply(_NOT_OFFERED)


def _list(file_type: str, survey: Survey) -> None:
    _require_offered(survey, file_type)
    files.expect_list(file_type, survey)
    # Without a body, and for nobody, so that a server which takes it delivers nothing.
    reply = survey.send("POST", survey.path(file_type), survey.main, {BUSINESS_ID: INVENTED})
    expect_status(reply, 405)


def _post(file_type: str, survey: Survey) -> None:
    _require_offered(survey, file_type)
    sending.expect_post_to_one(file_type, survey)


for _code in (*FURTHER_REPORT_ROOTS, *FURTHER_INSTRUCTIONS):
    checks.add(f"ext.list.{_code.lower()}", f"/File/v0.1/{_code} lists ids, and takes no POST.")(
        partial(_list, _code)
    )
for _code in FURTHER_INSTRUCTIONS:
    checks.add(f"ext.post.{_code.lower()}", f"POST of {_code} to one machine is 200 and empty.")(
        partial(_post, _code)
    )


@checks.add("ext.download", "A report of a further type comes whole, and HEAD gives its length.")
def _download(survey: Survey) -> None:
    offered, is_tested = survey.offered(tuple(FURTHER_REPORT_ROOTS)), False
    if not offered:
        raise DoesNotApply(_NOT_OFFERED)
    for file_type in offered:
        with suppress(Needs):
            files.expect_download(file_type, survey)
            files.expect_head(file_type, survey)
            is_tested = True
    if not is_tested:
        raise Needs(f"one {' or '.join(offered)} file within --max-file-mb")
