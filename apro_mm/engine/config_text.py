"""Writing configs whose strings stay strings."""

from __future__ import annotations

from pathlib import Path

from mmengine.config import Config

from apro_mm.data.files import replacing
from apro_mm.errors import InputError


class LiteralConfig(Config):
    """MMEngine expands {{...}} in a config's text before running it, even inside a string.

    A name or a path could so become code. This escapes those braces in all text that it writes.
    """

    @classmethod
    def of(cls, config: Config) -> LiteralConfig:
        return cls(config._cfg_dict, config.text, config.filename)

    @property
    def pretty_text(self) -> str:
        return super().pretty_text.replace("{{", r"{\x7b")


def write_config(config: Config, path: str | Path) -> None:
    with replacing(path) as partial:
        LiteralConfig.of(config).dump(partial)


def read_config(path: str | Path) -> Config:
    """Without importing what it names."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such config")
    try:
        return Config.fromfile(str(path), import_custom_modules=False)
    except (SyntaxError, NameError) as error:
        raise InputError(f"{path}: not a whole config; was it cut short? ({error})") from None
