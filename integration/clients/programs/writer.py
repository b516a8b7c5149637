"""Arguments: the group's name, then each sentinel as host:port."""
import itertools
import sys
import time

import redis

sentinels = [(host, int(port)) for host, port in (addr.split(":") for addr in sys.argv[2:])]
client = redis.Sentinel(sentinels).master_for(sys.argv[1])
for n in itertools.count(1):
    try:
        client.sadd("written", n)
        print("wrote", n, flush=True)
    except redis.RedisError as error:
        print(error, file=sys.stderr)
    time.sleep(0.005)
