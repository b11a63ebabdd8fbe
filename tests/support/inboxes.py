"""A web server and a mail server on loopback, which keep what they are sent."""

import contextlib
import email
import email.policy
import http.server
import json
import threading

from aiosmtpd.controller import Controller

from rtm10_sim.mosquitto import free_port

SECRET = "s3cretT0ken"


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.tries += 1
        self.server.may_answer.wait()
        if self.server.status == 200:
            self.server.messages.append(json.loads(body))
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.path.encode())  # As an error page does, which shows the secret.

    def log_message(self, *_):
        pass


class WebInbox(http.server.HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.tries, self.messages = 200, 0, []
        self.may_answer = threading.Event()
        self.may_answer.set()
        self.url = f"json://127.0.0.1:{self.server_port}/{SECRET}"

    @property
    def titles(self):
        return [message["title"] for message in self.messages]


@contextlib.contextmanager
def web_inbox():
    with WebInbox() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.may_answer.set()
            server.shutdown()


class MailInbox:
    """Refuses the recipient `nobody`."""

    def __init__(self):
        self.port, self.mails, self.recipients = free_port(), [], []

    def url(self, to="ann@example.org"):
        return f"mailto://127.0.0.1:{self.port}?from=rtm10@example.org&to={to}"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.recipients += envelope.rcpt_tos
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


@contextlib.contextmanager
def mail_inbox():
    inbox = MailInbox()
    controller = Controller(inbox, "127.0.0.1", inbox.port, server_hostname="localhost")
    controller.start()
    try:
        yield inbox
    finally:
        controller.stop()
