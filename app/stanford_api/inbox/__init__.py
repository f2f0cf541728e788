"""Instructions: send and deliver."""
