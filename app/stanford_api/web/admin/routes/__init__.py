"""The routes of `/admin/v1`: each parses, calls a service and presents."""
