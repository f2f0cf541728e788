"""Stems whose values vary as measured ones do, so that files compress as real ones do."""

from collections.abc import Iterator
from datetime import datetime
from math import pi, sin
from random import Random

from stanford_api.messages.generator.catalogue import LOG_LENGTHS, SPECIES_KEYS, product_for
from stanford_api.messages.generator.draft import MessageDraft, item_key
from stanford_api.messages.generator.markup import element, leaf, leaves
from stanford_api.messages.generator.options import Site
from stanford_api.messages.generator.parts import BASE_MACHINE, CRANE_TIP, coordinates
from stanford_api.messages.generator.shifts import work_time

_STEMS_PER_SHIFT = 720
_MAX_LOGS = 5
_STEP_CM = 10
_BREAST_HEIGHT = 12  # in steps
_DIAMETER = (
    '\n<DiameterValue diameterPosition="%d"'
    ' diameterMeasurementCategory="Average">%d</DiameterValue>'
)
_DIAMETER_IN_V4 = '\n<DIA POS="%d">%d</DIA>'
_SELECTED = element(
    "ControlStemInfo",
    leaf("RandomControlStemRejectedReason", "Not rejected"),
    leaf("RandomControlStemSelection", "Randomly selected stem"),
)


class Stem:
    """One tree, decided by the seed, the site and its number alone."""

    def __init__(self, draft: MessageDraft, site: Site, number: int):
        self._draft = draft
        self._site = site
        self._number = number
        self._random = random = draft.random("stem", site.key, site.user_id, number)
        per_shift = site.per_shift or _STEMS_PER_SHIFT
        self._felled_at = work_time(random, site, number, per_shift=per_shift)
        self._species = random.choice(SPECIES_KEYS)
        butt = random.triangular(130, 420, 200) * site.tree_size
        # A stand is uneven, so that no two days give the same volume.
        butt *= 1 + 0.1 * sin(number / 70 + sum(site.user_id.encode()))
        self._lengths = [
            random.choice(LOG_LENGTHS) + random.randrange(8)
            for _ in range(min(int(butt / 100) + 1, _MAX_LOGS))
        ]
        self._diameters = _taper(random, butt, sum(self._lengths) // _STEP_CM + 1)

    def harvested(self) -> str:
        return element("Stem", self._identity("SingleTreeProcessing"), self._processed())

    def controlled(self) -> str:
        identity = self._identity("SingleTreeProcessing")
        return element("Stem", identity, _SELECTED, self._processed(measured_at=self._felled_at))

    def felled_and_controlled(self) -> str:
        diameter = leaf(
            "StemDiameter",
            self._diameters[_BREAST_HEIGHT] + self._random.randint(-4, 4),
            stemDiameterCategory="DBH",
            diameterMeasurementCategory="Average",
        )
        date = leaf("MeasurementDate", self._felled_at)
        measured = element("StemMeasurement", diameter, date, stemMeasurementCategory="Operator")
        felled = element("SingleTreeFelledStem", self._breast_height(), measured)
        return element("Stem", self._identity("SingleTreeFelling"), _SELECTED, felled)

    def felled(self) -> str:
        volumes = ""
        if self._draft.is_v4:
            over_bark = sum(pi * (each / 2000) ** 2 * _STEP_CM / 100 for each in self._diameters)
            volumes = "".join(
                leaf("StemVolume", f"{over_bark * share:.4f}", stemVolumeCategory=category)
                for category, share in (("m3sobEstimated", 1), ("m3subEstimated", 0.89))
            )
        dbh = leaf("DBH", self._diameters[_BREAST_HEIGHT])
        felled = element("SingleTreeFelledStem", dbh, volumes)
        return element("Stem", self._identity("SingleTreeFelling"), felled)

    def _identity(self, processing: str) -> str:
        site, number = self._site, self._number
        return leaves(
            StemKey=item_key(site, number),
            ObjectKey=site.key,
            SpeciesGroupKey=self._species,
            OperatorKey=1,
            HarvestDate=self._felled_at,
            StemNumber=number,
            ProcessingCategory=processing,
        ) + "".join(
            coordinates(self._draft, "StemCoordinates", receiver, self._random, site, number)
            for receiver in (BASE_MACHINE, CRANE_TIP)
        )

    def _breast_height(self) -> str:
        at, above = self._diameters[_BREAST_HEIGHT : _BREAST_HEIGHT + 2]
        return leaf("DBH", at) + leaf("ReferenceDiameter", above, referenceDiameterHeight=130)

    def _processed(self, measured_at: datetime | None = None) -> str:
        grade = leaf("GradeValue", self._random.randint(1, 3), gradeStartPosition=0)
        return element(
            "SingleTreeProcessedStem",
            self._breast_height(),
            element("StemGrade", grade),
            self._profile() if self._draft.options.stem_profiles else "",
            *self._logs(measured_at),
        )

    def _profile(self) -> str:
        # Most of a large file is these lines, so they bypass `leaf`.
        line = _DIAMETER_IN_V4 if self._draft.is_v4 else _DIAMETER
        values = "".join(
            [line % (step * _STEP_CM, diameter) for step, diameter in enumerate(self._diameters)]
        )
        if self._draft.is_v4:
            values = element("DiameterVector", values, diameterMeasurementCategory="Average")
        extent = leaves(DiameterMeasuredStartHeight=0, DiameterMeasuredEndHeight=sum(self._lengths))
        return element("StemDiameters", extent, values, diameterCategory="Over bark")

    def _logs(self, measured_at: datetime | None) -> Iterator[str]:
        start = 0
        for key, length in enumerate(self._lengths, 1):
            butt, mid, top = (
                self._diameters[(start + offset) // _STEP_CM] for offset in (0, length // 2, length)
            )
            start += length
            yield element(
                "Log",
                leaves(LogKey=key, ProductKey=product_for(self._species, top)),
                _volume("m3 (price)", _under_bark(top), length),
                _volume("m3sob", mid, length),
                _volume("m3sub", _under_bark(mid), length),
                element("CuttingCategory", leaf("CuttingReason", "Automatic")),
                self._saw_cut(),
                _measurement({"Top": top, "Mid": mid, "Butt": butt}, length, measured_at),
            )

    def _saw_cut(self) -> str:
        """Makers add data of their own to each log."""
        random = self._random
        cut = leaves(
            SawTime=random.randrange(40, 160),
            FeedTime=random.randrange(150, 600),
            Reversals=random.randrange(3),
            Marked=False,
        )
        return element("Extension", cut)


def _taper(random: Random, butt: float, steps: int) -> list[int]:
    """Millimetres over bark: a swelling at the root, then an uneven fall that never rises."""
    diameters = []
    diameter = butt
    swelling = butt * random.uniform(0.1, 0.25)
    fall = (butt - random.uniform(60, 90)) / steps
    for _ in range(steps):
        diameters.append(max(40, int(diameter + swelling)))
        swelling *= 0.75
        diameter -= fall * 3 * random.random() ** 2
    return diameters


def _under_bark(diameter: int) -> int:
    return diameter - 3 - diameter // 25


def _volume(category: str, diameter: int, length: int) -> str:
    cubic_metres = pi * (diameter / 2000) ** 2 * length / 100
    return leaf(
        "LogVolume",
        f"{cubic_metres:.4f}",
        logVolumeCategory=category,
        logMeasurementCategory="Machine",
    )


def _measurement(diameters: dict[str, int], length: int, measured_at: datetime | None) -> str:
    # A control measurement also says when and how it was taken.
    how = {"diameterMeasurementCategory": "Average"} if measured_at else {}
    return element(
        "LogMeasurement",
        *(
            leaf("LogDiameter", value, logDiameterCategory=f"{place} {bark}", **how)
            for place, diameter in diameters.items()
            for bark, value in (("ob", diameter), ("ub", _under_bark(diameter)))
        ),
        leaves(LogLength=length, MeasurementDate=measured_at),
        logMeasurementCategory="Machine",
    )
