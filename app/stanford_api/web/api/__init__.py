"""The XML routes: the File API and the machine API."""
