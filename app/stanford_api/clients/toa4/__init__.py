"""A client for the TOA4 RPC API, and a reader for laboratories' oil-sample files."""

from stanford_api.clients.toa4.client import EquipmentNotFound, Toa4Client
from stanford_api.clients.toa4.lab import LabFile, read_lab_file
from stanford_api.clients.toa4.replies import ImportResult, Rejection, Table
from stanford_api.clients.toa4.requests import CLEAR, EquipmentId, Selection

__all__ = [
    "CLEAR",
    "EquipmentId",
    "EquipmentNotFound",
    "ImportResult",
    "LabFile",
    "Rejection",
    "Selection",
    "Table",
    "Toa4Client",
    "read_lab_file",
]
