"""Production figures: the stems, logs, loads and work time in the reports, each counted once."""
