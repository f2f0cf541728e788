"""Tables of the cab."""
