"""Receives what `regulars deliver` sends, checks its signature, and prints each event once.

    pip install standardwebhooks
    REGULARS_WEBHOOK_SECRET=whsec_... python3 webhook_receiver.py 8090

An event can come more than once, always with the same `webhook-id`. A real receiver keeps the ids that it has seen in
the same database transaction as what it does about them, and answers only once that is committed.
"""

import os
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer

from standardwebhooks.webhooks import Webhook, WebhookVerificationError

WEBHOOK = Webhook(os.environ["REGULARS_WEBHOOK_SECRET"])
seen: set[str] = set()


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", "0")))
        try:
            message = WEBHOOK.verify(body, dict(self.headers))
        except WebhookVerificationError:
            self.answer(HTTPStatus.UNAUTHORIZED)
            return
        if self.headers["webhook-id"] not in seen:
            seen.add(self.headers["webhook-id"])
            event = message["data"]
            because = f", because of {event['because']}" if "because" in event else ""
            print(f"{message['type']}: {event['user']!r} in {event['group']!r}{because}", flush=True)
        self.answer(HTTPStatus.NO_CONTENT)

    def answer(self, status: HTTPStatus) -> None:
        self.send_response_only(status)
        self.end_headers()


if __name__ == "__main__":
    HTTPServer(("127.0.0.1", int(sys.argv[1])), Receiver).serve_forever()
