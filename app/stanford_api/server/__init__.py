"""Runs the application: the port, TLS and worker processes."""
