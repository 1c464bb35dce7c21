"""This module sets up structlog to write each event as one `key=value` line on stderr."""

import os
import sys
import warnings
from typing import Any

from edgewatch.transports.common.deferral import deferring


def configure() -> None:
    # structlog imports rich when it finds it, which would cost megabytes for nothing.
    hidden: Any = None
    sys.modules.setdefault("rich", hidden)
    try:
        with deferring(
            "asyncio", "structlog.stdlib", "structlog.threadlocal", "structlog.twisted", "tokenize"
        ):
            import structlog
    finally:
        if sys.modules["rich"] is None:
            del sys.modules["rich"]
    stamp = [] if "JOURNAL_STREAM" in os.environ else [structlog.processors.TimeStamper("%Y-%m-%dT%H:%M:%SZ")]
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            *stamp,
            structlog.dev.ConsoleRenderer(colors=False, sort_keys=False, pad_level=False),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(20),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )
    warnings.showwarning = lambda message, *_where, **_more: structlog.get_logger().warning(str(message))
