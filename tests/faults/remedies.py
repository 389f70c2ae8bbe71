"""What an operator does with a refusal."""

import re


def refusal(service, found, status=3, **changes):
    """The message with which the service stops. It must have published nothing."""
    before = service.ends("assignments") if service.exists("assignments") else None
    message = service.run(status, **changes).wait_for("stopping")["cause"]
    assert found in message
    assert before in (None, service.ends("assignments"))
    return message


def take_remedy(service, message):
    """Run the command that the message names, and give what it said of the cost."""
    command = re.search("`coca-stream (reset [^`]+)`", message)
    assert command, message
    output = service.command(*command[1].split(), "--yes").wait()
    assert "Done." in output
    return output
