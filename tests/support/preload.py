"""The slow part of a service's start, which the fork server of `forked.py` does once."""

import covwatch
import covwatch_service.app
import covwatch_service.cli
import covwatch_service.embedded.workers  # noqa: F401

covwatch.warm_up()
