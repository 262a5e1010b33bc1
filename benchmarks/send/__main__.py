"""Messages a second into Postfix's smtp-sink: testroll beside other ways of sending.

    python -m benchmarks.send [--messages 100000] [--slow-messages 20000] [--only WAY ...]

The sink's own count must match for every way. Needs Postfix, PostgreSQL, Redis and the package's
`benchmarks` extra.
"""

import argparse
from functools import partial

from benchmarks.host import Steal
from benchmarks.send import others, product
from benchmarks.sink import Sink
from tests.support.waiting import wait_for

SLOW_WAYS = ("post-office", "post-office-default", "loop")
YARDSTICKS = ("smtp-source", *SLOW_WAYS)


def ways(connections, data):
    ours = partial(product.seconds_to_send, connections=connections)
    return {
        "smtp-source": partial(others.smtp_source, connections=connections, data=data),
        "post-office": partial(others.post_office, options="tuned"),
        "post-office-default": partial(others.post_office, options="default"),
        "loop": others.email_message_loop,
        "sqlite": partial(ours, database="sqlite"),
        "postgres": partial(ours, database="postgres"),
        "sqlite-dkim": partial(ours, database="sqlite", dkim=True),
        "postgres-dkim": partial(ours, database="postgres", dkim=True),
    }


def measure(name, send, count):
    with Sink() as sink:
        seconds = send(sink, count)
        wait_for(lambda: sink.received >= count, timeout=5)
        assert sink.received == count, f"{name} sent {sink.received:,} of {count:,}"
    return count / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--messages", type=int, default=100_000)
    parser.add_argument("--slow-messages", type=int, default=20_000, help=f"for {SLOW_WAYS}")
    parser.add_argument("--connections", type=int, default=8)
    parser.add_argument("--only", nargs="+", choices=ways(0, b""))
    arguments = parser.parse_args()
    data, rates = product.one_message(), {}
    print(f"{len(data):,} bytes a message, {arguments.connections} connections")
    for name, send in ways(arguments.connections, data).items():
        if arguments.only and name not in arguments.only:
            continue
        count = arguments.slow_messages if name in SLOW_WAYS else arguments.messages
        steal = Steal()
        rates[name] = measure(name, send, count)
        compared = [] if name in YARDSTICKS else [way for way in YARDSTICKS if way in rates]
        ratios = "".join(f"  {rates[name] / rates[way]:5.2f} × {way}" for way in compared)
        rate = f"{count:>9,} messages {rates[name]:>7,.0f} a second"
        print(f"{name:<20} {rate}{ratios}  ({steal})", flush=True)


main()
