// Takes jobs through most of BullMQ's scripts, on the server whose port is the argument.
import { once } from "node:events";
import { FlowProducer, Queue, Worker } from "bullmq";

const connection = { host: "127.0.0.1", port: Number(process.argv[2]) };
const queue = new Queue("jobs", { connection });
const flows = new FlowProducer({ connection });

await queue.pause();
await queue.addBulk([1, 2, 3].map((n) => ({ name: "bulk", data: { n }, opts: { priority: n, removeOnComplete: { count: 2 } } })));
await queue.add("flaky", { fails: 1 }, { attempts: 3, backoff: { type: "fixed", delay: 5 } });
await queue.add("broken", { fails: 9 }, { lifo: true, jobId: "broken" });
for (const n of [1, 2]) await queue.add("once", { n }, { deduplication: { id: "same" } });
const late = await queue.add("late", { text: "é/\n" }, { delay: 600_000 });
await late.changeDelay(500_000);
await late.updateData({ changed: true });
await late.promote();
await late.changePriority({ priority: 7 });
await (await queue.add("unwanted", {})).remove();
await flows.add({ name: "parent", queueName: "jobs", children: [1, 2].map((n) => ({ name: "child", queueName: "jobs", data: { n } })) });
await queue.upsertJobScheduler("hourly", { every: 3_600_000 }, { name: "tick" });
await queue.getJobs(["waiting", "prioritized", "waiting-children"]);
await queue.resume();

const worker = new Worker("jobs", async (job) => {
  await job.updateProgress(50);
  await job.log("working");
  if (job.attemptsMade < job.data.fails) throw new Error("not yet");
  return { done: job.name };
}, { connection, metrics: { maxDataPoints: 10 } });
for (const left = new Set(["parent", "flaky", "late"]); left.size > 0; ) left.delete((await once(worker, "completed"))[0].name);
await worker.close();

await queue.getJobCounts();
await queue.getJobState("broken");
await queue.retryJobs();
await queue.removeJobScheduler("hourly");
await queue.clean(0, 100, "completed");
await queue.drain(true);
await queue.obliterate({ force: true });
await Promise.all([queue.close(), flows.close()]);
