"""HTTP: one FastAPI application, put together in `app.py`."""
