"""Passes the library's events to the logger `walletwire`, on the threads that call the library."""

import logging

_logger = logging.getLogger("walletwire")
# As libraries do, so that nothing is printed until the app sets logging up.
_logger.addHandler(logging.NullHandler())

_LEVELS = {"DEBUG": logging.DEBUG, "INFO": logging.INFO, "WARN": logging.WARNING, "ERROR": logging.ERROR}
_followed_level: int | None = None


def follow_level() -> None:
    """Tells Rust the logger's level if that has changed, so that no event is made only to be dropped."""
    global _followed_level
    level = _logger.getEffectiveLevel()
    if level != _followed_level:
        from walletwire._native.walletwire import LogLevel, set_log_level

        set_log_level(next((LogLevel[name] for name, number in _LEVELS.items() if number >= level), None))
        _followed_level = level


def forward_events() -> None:
    from walletwire._native.walletwire import take_log_events

    for event in take_log_events():
        _logger.log(_LEVELS[event.level.name], "%s", event.message, extra={"target": event.target})
