"""The HTTP front door: parse, call a service, present."""
