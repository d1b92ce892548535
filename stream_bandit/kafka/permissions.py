"""Asks Kafka what this login may do, so that a missing ACL shows at the start.

Otherwise one for the dead letters, say, would stop a worker weeks later.
"""

from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AclOperation, AdminClient

from stream_bandit.errors import UserError
from stream_bandit.settings import Settings

TIMEOUT = 10.0  # seconds

Needs = Mapping[str, Iterable[str]]  # a resource's name -> operations, as kafka-acls spells them

WORKER_NEEDS = {
    "arrivals": ("Read",),
    "feedback": ("Read",),
    "sequences": ("Write",),
    "journeys": ("Write",),
    "dead_letters": ("Write",),
    "state": ("Read", "Write", "DescribeConfigs"),
    "model": ("Read", "Write", "DescribeConfigs"),
    "reroute": ("Read", "Write"),
}
_OPERATIONS = {
    "Describe": AclOperation.DESCRIBE,
    "DescribeConfigs": AclOperation.DESCRIBE_CONFIGS,
    "Read": AclOperation.READ,
    "Write": AclOperation.WRITE,
}
_HIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)


def worker_needs(settings: Settings) -> Needs:
    return {settings.topic(role): operations for role, operations in WORKER_NEEDS.items()}


def missing_topic_acls(admin: AdminClient, needs: Needs) -> list[str]:
    """Of a topic that does not exist yet, Kafka tells only whether it would be visible."""
    answers = admin.describe_topics(
        TopicCollection(list(needs)), include_authorized_operations=True, request_timeout=TIMEOUT
    )
    return _missing("topic", needs, answers)


def missing_group_acls(admin: AdminClient, needs: Needs) -> list[str]:
    answers = admin.describe_consumer_groups(
        list(needs), include_authorized_operations=True, request_timeout=TIMEOUT
    )
    return _missing("group", needs, answers)


def require_acls(missing: list[str]) -> None:
    if missing:
        raise UserError(f"Kafka denied access; grant {'; '.join(missing)} (docs/security.md)")


def _missing(kind: str, needs: Needs, answers: Mapping[str, Future[Any]]) -> list[str]:
    missing = []
    for name, operations in needs.items():
        try:
            granted = answers[name].result().authorized_operations or []
            if AclOperation.DESCRIBE not in granted:
                continue  # it has just been described, so this cluster does not report ACLs
        except KafkaException as error:
            if error.args[0].code() not in _HIDDEN:
                continue  # absent or electing a leader, which says nothing of ACLs
            granted = []
        if lacking := [each for each in operations if _OPERATIONS[each] not in granted]:
            missing.append(f"{', '.join(lacking)} on {kind} {name}")
    return missing
