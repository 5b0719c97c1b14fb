#!/usr/bin/env python3
"""Keeps every community current from Kafka, however late it starts, and prints each as it changes.

    pip install confluent-kafka
    examples/subscriber.py --brokers localhost:9092

The order of its steps is what leaves no gap:

1. Note where the committed changes end.
2. Read the communities topic to its end. It now holds every change before that point, and perhaps some after.
3. Follow the changes from that point, skipping each whose `seq` its community already has.
"""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, IsolationLevel, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

TIMEOUT_S = 30


@dataclass
class Community:
    """One query's answer, as of its change number `seq`."""

    query: str
    seq: int = 0
    users: set[str] = field(default_factory=set)
    places: set[str] = field(default_factory=set)

    def apply(self, change: dict[str, Any]) -> bool:
        """Folds a change in, and says whether it was new."""
        if change["seq"] <= self.seq:
            return False
        if change["seq"] != self.seq + 1:
            raise LookupError(f"{self.query!r} jumps from change {self.seq} to {change['seq']}; start again")
        self.seq = change["seq"]
        self.users = self.users - set(change["users_removed"]) | set(change["users_added"])
        self.places = self.places - set(change["places_removed"]) | set(change["places_added"])
        return True


def ends_of(admin: AdminClient, topic: str, isolation: IsolationLevel) -> dict[int, int]:
    """The offset at which each partition ends."""
    metadata = admin.list_topics(timeout=TIMEOUT_S).topics.get(topic)
    if metadata is None:
        raise LookupError(f"there is no topic {topic}; start the daemon first, or name its --deployment")
    latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
    wanted = {TopicPartition(topic, partition): latest for partition in metadata.partitions}
    found = admin.list_offsets(wanted, isolation_level=isolation, request_timeout=TIMEOUT_S)
    return {where.partition: future.result().offset for where, future in found.items()}


def read(
    consumer: Consumer, topic: str, starts: dict[int, int], ends: dict[int, int] | None
) -> Iterator[tuple[str, dict[str, Any] | None]]:
    """Yields keys and values, until every partition has reached its end, or for ever if there are no ends."""
    consumer.assign([TopicPartition(topic, partition, offset) for partition, offset in starts.items()])
    unfinished = set(starts)
    while unfinished:
        message = consumer.poll(1.0)
        if message is None:
            continue
        error, key, value = message.error(), message.key(), message.value()
        if error is None:
            yield (key or b"").decode(), json.loads(value) if value else None
        elif error.code() != KafkaError._PARTITION_EOF:
            raise KafkaException(error)
        # A quiet log ends in a transaction marker, which is never delivered, so only the end-of-partition event
        # shows its end. A busy one may never give that event, but then a later record comes.
        if ends is not None and (message.offset() or 0) >= ends[partition := message.partition() or 0]:
            unfinished.discard(partition)


def follow(brokers: str, deployment: str) -> Iterator[Community]:
    """Yields each community as it stands, and again after each of its changes."""
    changes_topic, communities_topic = f"{deployment}.changes", f"{deployment}.communities"
    admin = AdminClient({"bootstrap.servers": brokers})
    resume_at = ends_of(admin, changes_topic, IsolationLevel.READ_COMMITTED)
    # A commit reaches partitions one by one, so this end includes records whose commit is still on its way.
    ends = ends_of(admin, communities_topic, IsolationLevel.READ_UNCOMMITTED)

    settings = {
        "bootstrap.servers": brokers,
        "group.id": "unused",  # The client wants one, though no group is joined and no offset is committed.
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "isolation.level": "read_committed",
        "auto.offset.reset": "error",
    }
    communities: dict[str, Community] = {}
    with contextlib.closing(Consumer(settings)) as consumer:
        for query, answer in read(consumer, communities_topic, dict.fromkeys(ends, OFFSET_BEGINNING), ends):
            if answer is None:
                communities.pop(query, None)
            else:
                communities[query] = Community(query, answer["seq"], set(answer["users"]), set(answer["places"]))
        yield from communities.values()

        for query, record in read(consumer, changes_topic, resume_at, None):
            community = communities.setdefault(query, Community(query))
            # With changes_format = "cloudevents", the change is the event's data.
            if record is not None and community.apply(record.get("data", record)):
                yield community


def main() -> None:
    parser = argparse.ArgumentParser(description="Print each community as a line of JSON, now and as it changes.")
    parser.add_argument("--brokers", default="localhost:9092")
    parser.add_argument("--deployment", default="regulars", help="what the daemon's topics start with")
    args = parser.parse_args()
    try:
        for community in follow(args.brokers, args.deployment):
            print(json.dumps(vars(community), default=sorted), flush=True)
    except (KafkaException, LookupError) as error:
        sys.exit(f"error: {error}")
    except (KeyboardInterrupt, BrokenPipeError):
        pass


if __name__ == "__main__":
    main()
