"""Records of the journeys topic, as JSON."""

import json
from datetime import UTC, datetime

START = datetime(2025, 3, 1, tzinfo=UTC).timestamp()
HOUR, DAY = 3_600, 86_400


def journey(user, results=("skipped",), *, at=0.0, took=0.0, **fields):
    """A journey that arrived `at` seconds after START. A click earns 2 and leaving costs 5."""
    record = {
        "format": 1,
        "user_id": str(user),
        "journey_id": f"j-{at}",
        "revision": 1,
        "ts": datetime.fromtimestamp(START + at, UTC).isoformat(),
        "written": datetime.fromtimestamp(START + at + took, UTC).isoformat(),
        "group": "bandit",
        "policy": "bayes-ucb",
        "reason": "planned",
        "features": {},
        "messages": ["sale", "welcome"][: len(results)],
        "results": list(results),
        "revenue": 2.0 * ("accepted" in results),
        "abandonment_cost": 5.0 * ("abandoned" in results),
        "expected_payoff": 0.1,
        "expected_accept": 0.1,
        "expected_abandon": 0.02,
    }
    return json.dumps(record | fields).encode()
