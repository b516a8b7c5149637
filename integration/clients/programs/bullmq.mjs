import { Queue, Worker } from "bullmq";
import { complain, name, produce, sentinels } from "./common.mjs";

const connection = { name, sentinels };
// Short locks, so that a job taken as the primary fell is soon given out again.
new Worker("jobs", async (job) => console.log("completed", job.data.n), { connection, concurrency: 4, lockDuration: 3000, stalledInterval: 1000, maxStalledCount: 10 })
  .on("error", complain);
const queue = new Queue("jobs", { connection }).on("error", complain);
await produce("added", (n) => queue.add("job", { n }, { delay: n % 3 ? 0 : 50, priority: n % 2 }));
