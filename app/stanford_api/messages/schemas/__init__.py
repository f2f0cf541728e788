"""Checks XML against our profiles and the official schemas."""
