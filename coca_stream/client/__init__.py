"""Programs that talk to a deployment through its topics."""
