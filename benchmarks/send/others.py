"""The ways of sending that testroll is compared with. None of them tracks links."""

import smtplib
import subprocess
import sys
import tempfile
import time
from email.message import EmailMessage

from benchmarks.send import newsletter
from tests.support.environment import require_program
from tests.support.servers import Postgres


def smtp_source(sink, count, connections, data):
    with tempfile.NamedTemporaryFile() as file:
        file.write(data.replace(b"\r\n", b"\n"))
        file.flush()
        program = require_program("smtp-source", package="postfix")
        options = ["-d", "-s", str(connections), "-m", str(count), "-F", file.name]
        addresses = ["-M", "example.com", "-f", newsletter.FROM_EMAIL, "-t", "reader@example.com"]
        started = time.perf_counter()
        subprocess.run([program, *options, *addresses, f"127.0.0.1:{sink.port}"], check=True)
        return time.perf_counter() - started


def email_message_loop(sink, count):
    started = time.perf_counter()
    with smtplib.SMTP("127.0.0.1", sink.port, "example.com") as smtp:
        for fields in newsletter.recipients(count):
            message = EmailMessage()
            message["From"], message["To"] = newsletter.FROM_EMAIL, fields["email"]
            message["Subject"] = _filled(newsletter.SUBJECT, fields)
            message.set_content(_filled(newsletter.TEXT, fields))
            message.add_alternative(_filled(newsletter.HTML, fields), "html")
            smtp.send_message(message)
    return time.perf_counter() - started


def post_office(sink, count, options):
    """Sending alone: the time that it takes to render and queue the mail is left out."""
    with Postgres(durable=True) as server:
        command = [sys.executable, "-m", "benchmarks.send.django_site", server.create_database()]
        output = subprocess.check_output([*command, str(sink.port), str(count), options])
    queueing, sending = map(float, output.split())
    print(f"(the next, with its queueing: {count / (queueing + sending):,.0f} a second)")
    return sending


def _filled(template, fields):
    for name, value in fields.items():
        template = template.replace(f"{{{{ {name} }}}}", value)
    return template
