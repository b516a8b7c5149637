import celery

import jobs

scheme = "redis" if jobs.proxied else "sentinel"
app = celery.Celery(broker=";".join(f"{scheme}://{host}:{port}" for host, port in jobs.addresses))
app.conf.update(broker_transport_options={"master_name": jobs.group}, task_acks_late=True)
perform = app.task(name="perform")(jobs.perform)

if jobs.role == "work":
    app.worker_main(["--quiet", "worker", "--concurrency=1", "--without-mingle", "--without-gossip", "--without-heartbeat"])
else:
    jobs.keep_adding(perform.delay, "celery")
