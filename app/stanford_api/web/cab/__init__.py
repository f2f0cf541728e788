"""The cab's own page, and the route by which a cab pairs with its fleet service."""
