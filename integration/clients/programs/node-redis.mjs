import { createSentinel } from "redis";
import { complain, name, produce, sentinels } from "./common.mjs";

const client = await createSentinel({ name, sentinelRootNodes: sentinels }).on("error", complain).connect();
await produce("wrote", (n) => client.sAdd("written", n));
