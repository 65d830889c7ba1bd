"""Qpid Proton as the other system: amqp_client.py put|take ADDRESS QUEUE, with a JSON message on each line."""

import json
import sys

from proton import Message, Timeout
from proton.utils import BlockingConnection


def put(connection: BlockingConnection, address: str) -> None:
    sender = connection.create_sender(address)
    for line in sys.stdin:
        given = json.loads(line)
        body = given["body"] if given.get("as_value") else given["body"].encode()
        message = Message(body=body, id=given.get("id"), properties=given.get("properties"), durable=True)
        message.inferred = not given.get("as_value")
        sender.send(message)


def take(connection: BlockingConnection, address: str) -> None:
    receiver = connection.create_receiver(address, credit=100)
    while True:
        try:
            message = receiver.receive(timeout=0.5)
        except Timeout:
            return
        body = bytes(message.body).decode("latin-1")
        fields = {"id": message.id, "amqp_id": message.id, "durable": message.durable, "body": body}
        print(json.dumps({**fields, **message.properties}))
        receiver.accept()


if __name__ == "__main__":
    verb, server, queue = sys.argv[1:]
    opened = BlockingConnection(
        f"amqp://{server}", user="p2pagent", password="sesame", allowed_mechs="PLAIN", allow_insecure_mechs=True
    )
    {"put": put, "take": take}[verb](opened, f"/queues/{queue}")
    opened.close()
