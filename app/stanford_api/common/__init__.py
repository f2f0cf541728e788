"""Small tools that any layer may use: times, text, durable files, locks and background jobs."""
