"""What the Python workers share.

Arguments: work or add, then the group's name and each sentinel as host:port, or "-" and a proxy's address.
"""
import itertools
import os
import sys
import time

import redis

role, group = sys.argv[1:3]
addresses = [(host, int(port)) for host, port in (addr.split(":") for addr in sys.argv[3:])]
proxied = group == "-"


def connect(**options):
    if proxied:
        return redis.Redis(*addresses[0], **options)
    return redis.Sentinel(addresses).master_for(group, **options)


def say(word, name):
    os.write(1, f"{word} {name}\n".encode())


def perform(name):
    time.sleep(0.01)
    say("completed", name)


def keep_adding(add, queue_key):
    """Keeps the worker busy, and the queue short."""
    watcher = connect()
    for n in itertools.count(1):
        name = f"job-{os.getpid()}-{n}"
        try:
            if watcher.llen(queue_key) < 5:
                add(name)
                say("added", name)
        except Exception as error:
            print(repr(error), file=sys.stderr)
        time.sleep(0.005)
