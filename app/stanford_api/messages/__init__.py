"""What a StanForD file is: types, unpacking, reading and validation."""
