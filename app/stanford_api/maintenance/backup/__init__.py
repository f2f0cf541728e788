"""Copies an installation into a folder, and back. docs/reference/backup.md has the format."""
