"""`pip install`, through uv, which unpacks in parallel. For the Makefile; it needs only pip.

uv does not read pip's settings, so a mirror, a folder of wheels or a certificate is passed on.
"""

from __future__ import annotations

import ast
import os
import subprocess
import sys

PIP = [sys.executable, "-m", "pip"]
SECTIONS = "global", "install", ":env:"  # a later one overrules an earlier one
UV_OPTIONS = {
    "index-url": "--index-url",
    "extra-index-url": "--extra-index-url",
    "find-links": "--find-links",
    "constraint": "--constraint",
    "trusted-host": "--allow-insecure-host",
}
UV_VARIABLES = {"cert": "SSL_CERT_FILE", "client-cert": "SSL_CLIENT_CERT", "proxy": "ALL_PROXY"}


def pip_settings() -> dict[str, str]:
    listing = subprocess.run([*PIP, "config", "list"], capture_output=True, text=True, check=True)
    found = dict(line.split("=", 1) for line in listing.stdout.splitlines() if "=" in line)
    return {
        name.removeprefix(f"{section}."): ast.literal_eval(value)
        for section in SECTIONS
        for name, value in found.items()
        if name.startswith(f"{section}.")
    }


def uv_command(settings: dict[str, str]) -> list[str]:
    command = [sys.executable, "-m", "uv", "pip", "install"]
    command += ["--index-strategy", "unsafe-best-match"]  # as pip chooses among indexes
    command += ["--reinstall-package", "apro-mm"]  # its sources or FORCE_CUDA may have changed
    for name, option in UV_OPTIONS.items():
        command += [f"{option}={value}" for value in settings.get(name, "").split()]
    if settings.get("no-index", "").lower() in ("1", "true", "yes", "on"):
        command.append("--no-index")
    return command


def install_with_uv(arguments: list[str]) -> bool:
    if subprocess.run([*PIP, "install", "--quiet", "uv"], check=False).returncode:
        return False
    settings = pip_settings()
    variables = {new: settings[old] for old, new in UV_VARIABLES.items() if old in settings}
    command = [*uv_command(settings), *arguments]
    return subprocess.run(command, env=os.environ | variables, check=False).returncode == 0


if __name__ == "__main__" and not install_with_uv(sys.argv[1:]):
    print("uv did not succeed, so pip takes over.", file=sys.stderr, flush=True)
    sys.exit(subprocess.run([*PIP, "install", *sys.argv[1:]], check=False).returncode)
