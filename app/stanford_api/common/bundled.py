"""Finds the folders that sit beside `app/` in a checkout and inside the package in a wheel."""

from pathlib import Path


def bundled_folder(name: str) -> Path:
    package = Path(__file__).resolve().parents[1]
    in_wheel = package / "shipped" / name
    return in_wheel if in_wheel.is_dir() else package.parent.parent / name
