"""Changes settings in stanford.toml. Its other settings and its comments stay."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import tomlkit
from tomlkit.exceptions import TOMLKitError

from stanford_api.common import durable
from stanford_api.common.text_files import decode_text
from stanford_api.errors import InvalidInput
from stanford_api.settings import config_path


class SettingsFile:
    def __init__(self, data_dir: Path) -> None:
        self._path = path = config_path(data_dir)
        try:
            self._document = tomlkit.parse(decode_text(path.read_bytes()) if path.exists() else "")
        except (OSError, TOMLKitError):
            # The parser's message may quote the key.
            raise InvalidInput(f"{path} cannot be read as TOML. Correct it first") from None

    def require_in_charge_of(self, names: Iterable[str]) -> None:
        """Refuse a setting that a variable would override at the next start."""
        for name in names:
            variable = f"STANFORD_{name.upper()}"
            if os.environ.get(variable):
                raise InvalidInput(f"This cab was started with {variable} set. Change it there")

    def save(self, changes: Mapping[str, object]) -> None:
        """Write the file, for its owner's eyes only. None removes a setting."""
        document, path = self._document, self._path
        for name, value in changes.items():
            if value is None:
                document.pop(name, None)
            else:
                document[name] = list(map(str, value)) if isinstance(value, tuple) else str(value)
        try:
            durable.write_file(path, [document.as_string().encode()], overwrite=True, mode=0o600)
        except OSError as error:
            raise InvalidInput(f"{path} cannot be saved: {error.strerror}") from None
