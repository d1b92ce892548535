"""A list of the users who have already left."""

from pathlib import Path

from stream_bandit.errors import UserError
from stream_bandit.history.training import History
from stream_bandit.tables.reader import Table, quote, read_table

USER_NAMES = ("user", "email", "email_address")


def add_unsubscribed(history: History, path: Path) -> None:
    """Suppress everyone listed, as of now: the list is the truth at the time that it is loaded."""
    table = read_table(path, {"user_id": USER_NAMES})
    note_user_column(history, table)
    users = [row.id("user_id") for row in table]
    if not users:
        raise UserError(f"{path} has a header but no users")
    for user in users:
        history.suppress(user, None)


def note_user_column(history: History, table: Table) -> None:
    """Ids of the wrong kind would suppress nobody, and nothing else would show it."""
    if "user" not in (heading := table.heading("user_id")).casefold():
        history.notes.append(
            f"{table.path}: users are named by the column {quote(heading)}. It must hold exactly "
            "what your arrivals give as user_id, letter case included."
        )
