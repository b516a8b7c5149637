import os

import redis
import rq
from redis.backoff import ConstantBackoff
from redis.retry import Retry

import jobs

advised = dict(retry=Retry(ConstantBackoff(1), 60), retry_on_error=[redis.ConnectionError])
connection = jobs.connect(**advised) if os.environ.get("AS_ADVISED") else jobs.connect()
queue = rq.Queue(connection=connection)

if jobs.role == "work":
    rq.Worker([queue], connection=connection).work(logging_level="WARNING")
else:
    jobs.keep_adding(lambda name: queue.enqueue(jobs.perform, name, job_id=name), queue.key)
