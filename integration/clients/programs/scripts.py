"""Uses each script of redis-py's lock, on the server whose port is the argument."""
import sys

import redis

with redis.Redis(host="127.0.0.1", port=int(sys.argv[1])).lock("lock", timeout=600) as lock:
    lock.extend(900, replace_ttl=True)
    lock.reacquire()
