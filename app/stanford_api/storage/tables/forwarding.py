"""Tables of the forwarding."""
