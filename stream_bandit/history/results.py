"""What became of a view, in the contract's words and in providers'."""

import re
from enum import IntEnum


class Result(IntEnum):
    """In the contract's order: of several reported for one view, the highest stands."""

    SKIPPED = 1  # in a finished history, `shown` and nothing more is a skip
    UNDELIVERED = 2
    ACCEPTED = 3
    ABANDONED = 4


_WORDS = {
    Result.SKIPPED: "skipped skip shown sent send processed delivered delivery open opened ignored",
    Result.UNDELIVERED: "undelivered bounce bounced hardbounce softbounce dropped blocked failed",
    Result.ACCEPTED: "accepted accept click clicked converted",
    Result.ABANDONED: "abandoned abandon unsubscribe unsubscribed groupunsubscribe optout optedout "
    "complaint complained spam spamreport spamcomplaint markedasspam",
}
_RESULTS = {word: result for result, words in _WORDS.items() for word in words.split()}


def result_named(word: str) -> Result | None:
    return _RESULTS.get(word) or _RESULTS.get(re.sub(r"[\s_-]", "", word.casefold()))
