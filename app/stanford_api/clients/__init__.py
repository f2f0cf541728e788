"""Clients for the File API, eMaint and TOA4. None of them needs the server."""
