import json
import logging

import pytest
import structlog

from stream_bandit.monitoring.logs import configure_logging


@pytest.fixture(autouse=True)
def restore_logging(monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    level = logging.root.level
    yield
    logging.root.setLevel(level)
    logging.captureWarnings(False)
    structlog.reset_defaults()


def test_off_a_terminal_every_line_is_json_on_standard_error(capsys):
    configure_logging("info", "auto")
    structlog.get_logger().debug("too quiet")
    structlog.get_logger().info("restored", records=3)
    logging.getLogger("librdkafka").warning("broker %s is down", 1)
    out, err = capsys.readouterr()
    ours, theirs = map(json.loads, err.splitlines())
    assert out == ""
    assert (ours["event"], ours["level"], ours["records"]) == ("restored", "info", 3)
    assert (theirs["event"], theirs["level"]) == ("broker 1 is down", "warning")


@pytest.mark.parametrize("format", ["json", "console"])
def test_users_text_cannot_forge_a_line_or_drive_the_terminal(capsys, format):
    configure_logging("info", format)
    structlog.get_logger().info("refused \x1b[2J\nforged", user="\x1b]0;title\x07")
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable()


@pytest.mark.parametrize("format", ["json", "console"])
def test_a_traceback_shows_no_local_variables(capsys, format):
    def connect(password):
        raise RuntimeError("no luck")

    configure_logging("info", format)
    try:
        connect("hunter" + str(2))
    except RuntimeError:
        structlog.get_logger().exception("failed")
    logged = capsys.readouterr().err
    assert "RuntimeError: no luck" in logged
    assert "hunter2" not in logged
