"""Copies an installation into a folder, and back. docs/backup.md describes the format."""
