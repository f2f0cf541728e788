"""The production readers as a target for coverage-guided fuzzing."""

import io

from stanford_api.production.parsing.report import ParsedReport
from tests.support import production as files

_FELLED = files.inside("StemVolume", 1, stemVolumeCategory="m3sub")

DEFINITIONS = (
    files.NAMES + files.site(1, "106") + files.site(2) + files.landing() + files.delivery(1, [1, 2])
)
# By the type of file. "combined" is a mom too.
CONTENTS = {
    "hpr": files.stem(1, 0.1, 0.2, files.inside("StemDiameters"), extra=files.position(60, 15))
    + files.stem(2, _FELLED, body="SingleTreeFelled"),
    "hpd": files.stem(1, 0.1, species=9) + files.stem(3, 0.1, time=None),
    "fpr": files.load(1, files.part(1, 10), files.part(2)) + files.load(2, time=None),
    "mom": files.spell(files.at(15), 7200)
    + files.spell(files.at(16), 7200, "Repair")
    + files.spell(files.at(19), 60, "Meal break"),
    "combined": files.combined(files.at(0), 600)
    + files.combined(files.at(0.1), 600, site=2, until=files.at(50)),
}


def read_figures(data):
    kind = "stem" if b"<Stem>" in data else "load" if b"<Load>" in data else "work"
    report = ParsedReport(kind, io.BytesIO())
    report.read([data])
    for machine in report.machines:
        list(machine.definitions.named())
        machine.definitions.links()
        list(report.entries(machine))


def figure_seeds():
    return [
        files.report(kind.replace("combined", "mom"), DEFINITIONS, content).replace(b"><", b">\n<")
        for kind, content in CONTENTS.items()
    ]
