"""Internal: the ``tvvar`` command."""


def main() -> None:
    from tvvar_stream.cli._common import run
    from tvvar_stream.cli.commands import app

    run(app)
