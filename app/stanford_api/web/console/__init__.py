"""The console for machine owners."""
