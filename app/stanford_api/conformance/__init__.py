"""Tests any server from outside, over HTTP. It shares no logic with this project's own server."""
