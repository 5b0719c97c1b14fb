"""Writes records.json: records from Confluent's own serializers, and the registry's replies that go with them.

Run it, with requirements.txt installed, after a change to the cases below. The Rust tests read what it writes.
"""

import importlib
import json
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Callable
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import quote

from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
    record_subject_name_strategy,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

HERE = Path(__file__).parent
WHEN = datetime(2026, 1, 30, 19, 5, tzinfo=UTC)
IN_HEADER = {"schema.id.serializer": header_schema_id_serializer}

Serializer = Callable[[Any, SerializationContext], bytes | None]

registry = SchemaRegistryClient.new_client({"url": "mock://"})
records: dict[str, dict[str, Any]] = {}


def write(name: str, serializer: Serializer, value: Any, key: tuple[Serializer, Any] | None = None) -> None:
    headers: list[Any] = []
    record: dict[str, Any] = {}
    for field, part in [(MessageField.VALUE, (serializer, value)), (MessageField.KEY, key)]:
        if part:
            record[field.value] = (part[0](part[1], SerializationContext(name, field, headers)) or b"").hex()
    records[name] = record | {"headers": {header: data.hex() for header, data in headers}}


def avro_record(name: str, fields: dict[str, Any]) -> dict[str, Any]:
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "namespace": "shop", "fields": listed}


def logical(base: str, name: str, **more: Any) -> dict[str, Any]:
    return {"type": base, "logicalType": name, **more}


def avro(schema: Any, references: list[SchemaReference] | None = None, conf: Any = None) -> Serializer:
    return AvroSerializer(registry, Schema(json.dumps(schema), "AVRO", references or []), conf=conf)


def write_avro() -> None:
    customer = avro_record("Customer", {"id": "long", "name": ["null", "string"]})
    registry.register_schema("shop/customer", Schema(json.dumps(customer), "AVRO"))
    uses_customer = [SchemaReference("shop.Customer", "shop/customer", 1)]
    first = {
        "customer": ["null", "shop.Customer"],
        "store_id": "string",
        "visited_at": logical("long", "timestamp-millis"),
    }
    visit = {"customer": {"id": 1, "name": "Zoë"}, "store_id": "7", "visited_at": WHEN}
    serializer = avro(avro_record("Visit", first), uses_customer)
    write("avro", serializer, visit, key=(avro({"type": "string"}), "burgers"))
    write("avro_guest", serializer, visit | {"customer": None})
    in_header = avro(avro_record("Visit", first), uses_customer, IN_HEADER)
    write("avro_id_in_header", in_header, visit | {"customer": {"id": 4, "name": None}})

    # The same topic later on: fields come, move, change their types and are renamed.
    evolved = avro_record(
        "Visit",
        {
            "kind": {"type": "enum", "name": "Kind", "symbols": ["SALE", "REFUND"]},
            "tags": {"type": "map", "values": ["null", "string", "double"]},
            "tills": {"type": "array", "items": "int"},
            "visited_at": ["null", logical("long", "timestamp-micros")],
            "outlet": logical("bytes", "decimal", precision=9, scale=2),
            "receipt": logical("string", "uuid"),
            "signature": {"type": "fixed", "name": "Signature", "size": 2},
            "total": logical("bytes", "decimal", precision=9, scale=2),
            "weight": "float",
            "paid": "boolean",
            "day": logical("int", "date"),
            "on_the_clock": logical("long", "local-timestamp-millis"),
            "customer": ["null", "shop.Customer"],
        },
    )
    evolved["fields"][4]["aliases"] = ["store_id"]
    value = {
        "kind": "SALE",
        "tags": {"lane": "2", "tip": 0.5},
        "tills": [3, -4],
        "visited_at": WHEN,
        "outlet": Decimal("7.00"),
        "receipt": uuid.UUID(int=1),
        "signature": b"\x01\x02",
        "total": Decimal("-3.05"),
        "weight": 1.5,
        "paid": True,
        "day": date(2026, 1, 30),
        "on_the_clock": WHEN.replace(hour=20, tzinfo=None),
        "customer": {"id": 2, "name": None},
    }
    write("avro_evolved", avro(evolved, uses_customer), value)

    visits = {"type": "array", "items": avro_record("Visit", first)}
    batch = {"visits": [visit, visit | {"store_id": "8"}]}
    write("avro_batch", avro(avro_record("Batch", {"visits": visits}), uses_customer), batch)

    # The types that Kafka Connect's Avro converter gives a Debezium row.
    local = {"type": "long", "connect.version": 1, "connect.name": "io.debezium.time.MicroTimestamp"}
    row = avro_record("Value", {"customer_id": "int", "store_id": "int", "visited_at": local, "epoch": "long"})
    envelope = avro_record("Envelope", {"before": ["null", row], "after": ["null", "shop.Value"], "op": "string"})
    millis = int(WHEN.timestamp()) * 1000
    after = {"customer_id": 1, "store_id": 7, "visited_at": (millis + 3_600_000) * 1000, "epoch": millis}
    key = avro(avro_record("Key", {"id": "int"})), {"id": 9}
    write("avro_debezium", avro(envelope), {"before": None, "after": after, "op": "c"}, key)


def write_protobuf() -> None:
    with tempfile.TemporaryDirectory() as folder:
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{HERE}", f"--python_out={folder}"]
        subprocess.run([*protoc, "common.proto", "visit.proto"], check=True)
        sys.path.append(folder)
        messages = importlib.import_module("visit_pb2")

    visit = messages.Visit(customer={"id": 3}, store_id="7", visited_at=WHEN)
    serializer = ProtobufSerializer(messages.Visit, registry)
    write("protobuf", serializer, visit)
    write("protobuf_guest", serializer, messages.Visit(store_id="7", visited_at=WHEN))
    write("protobuf_id_in_header", ProtobufSerializer(messages.Visit, registry, IN_HEADER), visit)
    full = messages.Visit(kind="REFUND", tills=[3, -4], tags={"lane": "2"}, receipt={"value": -5}, cash=2.5)
    full.MergeFrom(visit)
    full.properties.update({"store": 8, "list": [True, None, "x"]})
    full.epoch_millis = int(WHEN.timestamp()) * 1000
    write("protobuf_full", serializer, full)
    by_record = {"subject.name.strategy": record_subject_name_strategy}
    batch = messages.Upload.Batch(visits=[visit, full])
    write("protobuf_batch", ProtobufSerializer(messages.Upload.Batch, registry, by_record), batch)


def write_json() -> None:
    serializer = JSONSerializer(json.dumps({"title": "Visit", "type": "object"}), registry)
    key = JSONSerializer(json.dumps({"title": "Id", "type": "string"}), registry), "burgers"
    write("json", serializer, {"customer": {"id": 5}, "store_id": 7, "visited_at": WHEN.isoformat()}, key)


def reply(schema: Schema) -> dict[str, Any]:
    body: dict[str, Any] = {"schema": schema.schema_str}
    if schema.schema_type != "AVRO":
        body["schemaType"] = schema.schema_type
    if schema.references:
        body["references"] = [reference.to_dict() for reference in schema.references]
    return body


def replies() -> dict[str, Any]:
    """The registry's reply to each path that a reader of the records asks for."""
    found: dict[str, Any] = {}

    def add(path: str, schema: Schema) -> None:
        found[path] = reply(schema)
        for reference in schema.references or []:
            subject, version = str(reference.subject), reference.version or 1
            add(
                f"/subjects/{quote(subject, safe='')}/versions/{version}", registry.get_version(subject, version).schema
            )

    for record in records.values():
        if header := record["headers"].get("__value_schema_id"):
            guid = str(uuid.UUID(header[2:34]))
            add(f"/schemas/guids/{guid}", registry.get_schema_by_guid(guid))
        for framed in (record.get(part, "") for part in ("key", "value") if not header):
            if framed:
                number = int(framed[2:10], 16)
                add(f"/schemas/ids/{number}", registry.get_schema(number))
    return found


def main() -> None:
    write_avro()
    write_protobuf()
    write_json()
    (HERE / "records.json").write_text(json.dumps({"records": records, "replies": replies()}, indent=1) + "\n")


if __name__ == "__main__":
    main()
