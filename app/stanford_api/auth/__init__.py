"""Who is calling: authenticators, sign-in, throttling and console sessions."""
