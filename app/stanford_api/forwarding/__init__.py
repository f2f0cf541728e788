"""Passes what files say on to eMaint, TOA4 and webhooks."""
