"""Gets files out of their wrapping: compression, zips and patches."""
