"""A client for the eMaint X4 REST API."""

from stanford_api.clients.emaint.client import MAX_DOCUMENT_BYTES, EmaintClient
from stanford_api.clients.emaint.errors import ReadingTooLow, Refused, UnknownAsset
from stanford_api.clients.emaint.filters import Filter, where
from stanford_api.clients.emaint.models import (
    Alarm,
    AlarmResult,
    Asset,
    MonitoringPoint,
    ReceiptLine,
    ReceiptResult,
)

__all__ = [
    "MAX_DOCUMENT_BYTES",
    "Alarm",
    "AlarmResult",
    "Asset",
    "EmaintClient",
    "Filter",
    "MonitoringPoint",
    "ReadingTooLow",
    "ReceiptLine",
    "ReceiptResult",
    "Refused",
    "UnknownAsset",
    "where",
]
