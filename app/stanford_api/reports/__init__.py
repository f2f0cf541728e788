"""Reports: take in, list, assign, expire."""
