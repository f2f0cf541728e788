"""A server, client and conformance suite for the StanForD File REST-API."""

__version__ = "0.2.0"
