"""What was done, by whom and when."""

from stanford_api.audit.trail import EVENTS, Event, Query, record, record_for_each, search

__all__ = ["EVENTS", "Event", "Query", "record", "record_for_each", "search"]
