"""Reads XML as it streams past, in any encoding and in bounded memory."""
