"""A local server that takes alerts, as Apprise's json:// sends them."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "s3cr3t-t0ken"


class Inbox(ThreadingHTTPServer):
    status = 200

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.alerts = f"json://127.0.0.1:{self.server_port}/{SECRET}", []

    def take_titles(self):
        """Return the titles since the last call."""
        taken, self.alerts = self.alerts, []
        return [alert["title"].removeprefix("tcg-indices ") for alert in taken]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.status == 200:
            self.server.alerts.append(alert)
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def open_inbox():
    with Inbox() as inbox:
        threading.Thread(target=inbox.serve_forever, args=[0.01], daemon=True).start()
        yield inbox
        inbox.shutdown()
