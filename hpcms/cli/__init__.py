"""The command line. Each command's module adds its parser, and stays light until it runs."""

from hpcms.cli.dispatch import main, script

__all__ = ["main", "script"]
