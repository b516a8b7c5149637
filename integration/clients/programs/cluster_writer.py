"""Arguments: each node as host:port."""
import itertools
import sys
import time

from redis.cluster import ClusterNode, RedisCluster

client = RedisCluster(startup_nodes=[ClusterNode(host, int(port)) for host, port in (addr.split(":") for addr in sys.argv[1:])])
for n in itertools.count(1):
    try:
        client.set(n, n)
        print("wrote", n, flush=True)
    except Exception as error:  # its cluster errors have no common base
        print(repr(error), file=sys.stderr)
    time.sleep(0.005)
