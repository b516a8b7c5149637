import redis
import rq

import jobs

connection = redis.Sentinel(jobs.sentinels).master_for(jobs.group)
queue = rq.Queue(connection=connection)

if jobs.role == "work":
    rq.Worker([queue], connection=connection).work(logging_level="WARNING")
else:
    jobs.keep_adding(lambda name: queue.enqueue(jobs.perform, name, job_id=name), queue.key)
