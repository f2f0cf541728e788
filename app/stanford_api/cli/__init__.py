"""The `stanford` command: parse, call a service, present."""
