"""Tests any server against the standard, from outside."""
