"""``python -m tvvar_stream`` is the ``tvvar`` command."""

from tvvar_stream.cli import main

if __name__ == "__main__":
    main()
