"""Collects reports from where machines already send: a File API, a mailbox or a folder."""
