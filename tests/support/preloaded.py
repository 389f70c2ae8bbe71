"""What the processes in processes.py are forked from."""

import coca_stream.cli.main
import coca_stream.service.run  # noqa: F401
from coca_stream.partition.warm_up import warm_up

warm_up()
