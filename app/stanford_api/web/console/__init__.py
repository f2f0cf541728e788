"""The console: HTML pages for admins, machine owners and the companies that they work for."""
