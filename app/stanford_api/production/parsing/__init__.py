"""Reads the figures out of one report. It knows no database and no other file."""
