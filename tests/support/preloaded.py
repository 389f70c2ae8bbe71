"""What the processes in processes.py and forked.py are forked from: all that each would do alike."""

import gc
import importlib

from coca_stream import settings
from coca_stream.cli.main import COMMANDS
from coca_stream.partition.warm_up import warm_up

# What the commands import only once they run.
LATE = (
    *("service.run", "admin.audit.live", "admin.status", "admin.reset"),
    *("client.producer", "client.subscriber", "files.reader", "offline.replay", "offline.report"),
)

for module in (*(f"cli.{command}" for command in COMMANDS), *LATE):
    importlib.import_module(f"coca_stream.{module}")
for name in dir(settings):
    if hasattr(kind := getattr(settings, name), "model_rebuild"):
        kind.model_rebuild()
warm_up()
gc.freeze()  # or a child's first collection copies every page
