"""`python -m coca_stream` is the `coca-stream` command."""

from coca_stream.cli.main import main

main(prog_name="coca-stream")
