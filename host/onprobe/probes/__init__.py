"""Set up the service on a probe, and talk to one that is running."""
