"""Which of a user's journeys feedback belongs to, when it does not say."""

from stream_bandit.journeys.journey import Journey
from stream_bandit.journeys.user import User
from stream_bandit.journeys.view import ABANDONING, SENT


def offering(user: User, message: str, ts: float, skew: float, responds: bool) -> Journey | None:
    """The latest journey that had offered `message` by `ts`, give or take `skew`.

    A click or an unsubscribe `responds` to a view, so it prefers a journey in which the message
    had been shown: a click on last week's mail is not one on the mail that is about to go out.
    """
    begun = barely = None
    for journey in reversed(user.journeys):
        if journey.ts > ts + skew or (position := journey.position(message)) is None:
            continue
        if responds and position < len(journey.views):
            view = journey.views[position]
            if view.reached != SENT and view.opened <= ts and view.is_seen():
                return journey
        # A send is stamped by our clock, and its delivery a moment later by another. A response
        # gets no such leeway, or a repeat of it could count again in the next journey.
        leeway = skew if journey.paced and not responds else 0.0
        if _offered_at(journey, position) > ts + leeway:
            barely = journey
        elif not responds:
            return journey
        else:
            begun = begun or journey
    return begun or barely


def last_viewed(user: User, ts: float, skew: float) -> Journey | None:
    """The journey of the user's last view by `ts`, or else of the first within `skew` after it.

    Failing both, the last that had messages. What came before an earlier leaving does not count.
    """
    came_back = max((back for back in _returns(user) if back <= ts), default=0.0)
    begun: list[Journey] = []
    for journey in user.journeys:
        if came_back and any(left < came_back for left in _times_of_leaving(journey)):
            begun.clear()
        elif journey.length and journey.ts <= ts + skew:
            begun.append(journey)
    seen = [
        (view.opened, order)
        for order, journey in enumerate(begun)
        for view in journey.views
        if view.opened <= ts + skew and view.is_seen()
    ]
    if seen:
        return begun[max((one for one in seen if one[0] <= ts), default=min(seen))[1]]
    return begun[-1] if begun else None


def bearing_the_cost(user: User, ts: float) -> list[Journey]:
    """The journeys charged with the same leaving as an unsubscribe at `ts`.

    A user who unsubscribes twice without coming back in between has left once.
    """
    returns = _returns(user)
    return [
        journey
        for journey in user.journeys
        for left in _times_of_leaving(journey)
        if not any(min(left, ts) < back <= max(left, ts) for back in returns)
    ]


def names_its_abandonment(journey: Journey) -> bool:
    return any(view.result() in ABANDONING for view in journey.views)


def _returns(user: User) -> list[float]:
    return user.consent.returns() if user.consent else []


def _times_of_leaving(journey: Journey) -> list[float]:
    times = [journey.left, *(view.response.left for view in journey.views if view.response)]
    return [time for time in times if time is not None]


def _offered_at(journey: Journey, position: int) -> float:
    return (journey.views[position].sent if journey.paced else None) or journey.ts
