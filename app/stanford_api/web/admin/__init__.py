"""The JSON API for admins and machine owners."""
