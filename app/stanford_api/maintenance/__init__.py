"""Keeps an installation sound: expiry, verification, backup and restore."""
