"""Makes a model's names and remarks safe to stand in generated source."""

import keyword
import re


def identifier(name: str) -> str:
    safe = re.sub(r"[^0-9A-Za-z_]", "_", name)[:40].strip("_") or "value"
    return f"v{safe}" if safe[0].isdigit() or keyword.iskeyword(safe) else safe


def comment(text: str) -> str:
    return "# " + ascii(text)[1:-1].replace("\\'", "'")
