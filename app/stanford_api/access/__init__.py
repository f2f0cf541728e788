"""Who may do what: users, machines, their keys, and grants."""
