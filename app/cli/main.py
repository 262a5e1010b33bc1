"""The `testroll` command. Each module of app.cli.commands is a subcommand, loaded when used."""

import importlib
import os
from typing import Any

import click

from app.cli.loading import loading_for_good
from app.discovery import module_names
from app.errors import UserError

_COMMANDS = "app.cli.commands"


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return module_names(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        with loading_for_good():
            command: click.Command = importlib.import_module(f"{_COMMANDS}.{cmd_name}").command
        command.name = cmd_name
        return command

    def invoke(self, ctx: click.Context) -> Any:
        # The arrays are small: BLAS threads only contend, and do not survive a fork.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        try:
            return super().invoke(ctx)
        except UserError as error:
            raise click.ClickException(error.message) from None
        except Exception as error:
            # Imported late to keep SQLAlchemy out of commands that need no database.
            from app.db.faults import explain_fault

            if explanation := explain_fault(error):
                raise click.ClickException(explanation) from None
            if isinstance(error, OSError) and error.filename:
                raise click.ClickException(f"{error.filename}: {error.strerror}") from None
            raise


@click.group(cls=Commands)
@click.version_option(package_name="testroll")
def main() -> None:
    """Email campaigns that size their own test and roll the winner."""
