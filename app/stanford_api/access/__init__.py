"""Users, machines, grants, sign-in and the audit trail."""
