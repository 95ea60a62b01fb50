"""Options and file names as the user's shell needs them written."""

import os
import re
import shlex
import sys
from collections.abc import Mapping
from typing import Any, Literal

Shell = Literal["posix", "cmd", "powershell"]


def users_shell() -> Shell:
    """On Windows, cmd.exe sets PROMPT, and Git Bash sets MSYSTEM. PowerShell sets neither."""
    if sys.platform != "win32" or "MSYSTEM" in os.environ:
        return "posix"
    return "cmd" if "PROMPT" in os.environ else "powershell"


def quoted(word: str, shell: Shell | None = None) -> str:
    """One word of a command. On Windows, double quotes suit both shells unless the word has a `$`, `%` or the like."""
    shell = shell or users_shell()
    if shell == "posix":
        return shlex.quote(word)
    if re.fullmatch(r"[\w=:/\\.+-]+", word):
        return word
    if shell == "powershell" and re.search(r'[$`"]', word):
        return "'" + word.replace("'", "''") + "'"
    word = re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""')
    if (
        shell == "cmd"
    ):  # It would expand %NAME% even within quotes. Further quotes spoil the name, and then vanish.
        word = re.sub(r"%(\w+)%", r'%"\1"%', word)
    return f'"{word}"'


def as_flags(options: Mapping[str, Any], shell: Shell | None = None) -> str:
    """Keyword arguments as options of the command line, such as ``--where site=upper --day-first``."""
    flags = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            flags.append(f"--{flag}" if value else f"--no-{flag}")
        elif (text := _written(value)).startswith("-"):  # It would be taken for another option.
            flags.append(quoted(f"--{flag}={text}", shell))
        else:
            flags.append(f"--{flag} {quoted(text, shell)}")
    return " ".join(flags)


def _written(value: Any) -> str:
    """A list is ``a,b`` and a mapping ``a=1,b=2``. A comma or equals sign within a name or value gets a backslash."""
    if isinstance(value, Mapping):
        return ",".join(f"{_escaped(key)}={_escaped(item)}" for key, item in value.items())
    return ",".join(map(_escaped, value)) if isinstance(value, list | tuple) else str(value)


def _escaped(value: Any) -> str:
    text = "|".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return re.sub(r"[,=]", r"\\\g<0>", text)
