"""Passes the library's events to the logger `walletwire`, on the threads that call the library."""

import asyncio
import contextlib
import contextvars
import logging
import traceback

_logger = logging.getLogger("walletwire")
# As libraries do, so that nothing is printed until the app sets logging up.
_logger.addHandler(logging.NullHandler())

_LEVELS = {"DEBUG": logging.DEBUG, "INFO": logging.INFO, "WARN": logging.WARNING, "ERROR": logging.ERROR}
_followed_level: int | None = None
_is_own_thread = contextvars.ContextVar("walletwire_is_own_thread", default=False)


def leave_events_to_callers() -> None:
    """For a thread of the library's own. If it took a call's events, they might be logged after that call returned."""
    _is_own_thread.set(True)


def follow_level() -> None:
    """Tells Rust the logger's level if that has changed, so that no event is made only to be dropped."""
    global _followed_level
    level = _logger.getEffectiveLevel()
    if level != _followed_level:
        from walletwire._native.walletwire import LogLevel, set_log_level

        set_log_level(next((LogLevel[name] for name, number in _LEVELS.items() if number >= level), None))
        _followed_level = level


def forward_events() -> None:
    """Logs the events that are waiting. This runs inside calls, so a broken log must not raise from here.

    A payment that was sent would otherwise look as if it had failed. Only what stops a program or a green thread, such
    as `KeyboardInterrupt`, is let through.
    """
    from walletwire._native.walletwire import take_log_events

    if _is_own_thread.get():
        return
    for event in take_log_events():
        try:
            _logger.log(_LEVELS[event.level.name], "%s", event.message, extra={"target": event.target})
        except (Exception, asyncio.CancelledError):  # Nothing is awaited here, so it is not our task's cancellation.
            _report_failure()


def _report_failure() -> None:
    """Prints the exception being handled, as `logging` does when one of its own handlers fails."""
    if logging.raiseExceptions:
        # Standard error may be the very thing that is broken.
        with contextlib.suppress(Exception):
            traceback.print_exc()
