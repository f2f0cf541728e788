"""What runs in the machine: folders in, folders out, and sync with the fleet service."""
