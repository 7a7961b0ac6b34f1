"""Reads a file of settings that a command saved."""

import json
import sys
from pathlib import Path
from typing import Any

from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike

_OPTIONS = {"tuning": "--tuned", "calibration": "--calibration"}


def _is_number(value: object) -> bool:
    return (type(value) is int or type(value) is float) and abs(value) <= sys.float_info.max


def read_settings(path: PathLike, kind: str, version: int, command: str) -> dict[str, Any]:
    """The whole content, with numbers in "settings". `command` saves files of this kind."""
    advice = f"Make one with: microbayes {command} MODEL LOG --save {Path(path).stem}.json"
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {advice}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is no saved {kind}: it is not JSON ({error}). {advice}"
        ) from error
    found = content.get("format") if isinstance(content, dict) else None
    if found != f"microbayes-{kind}":
        for other, option in _OPTIONS.items():
            if found == f"microbayes-{other}":
                raise InputError(f"{path} is a saved {other}, not a {kind}. Pass it as {option}.")
        raise InputError(f"{path} is no saved {kind}. {advice}")
    if content.get("version") != version:
        raise InputError(
            f"{path} is a {kind} of version {content.get('version')}, and this microbayes reads "
            f"version {version}. Upgrade microbayes, or {command} again."
        )
    settings = content.get("settings")
    if not isinstance(settings, dict) or not all(map(_is_number, settings.values())):
        raise InputError(f'In {path}, "settings" must give a number for each name. {advice}')
    return content
