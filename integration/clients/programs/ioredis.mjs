import Redis from "ioredis";
import { complain, name, produce, sentinels } from "./common.mjs";

const client = new Redis({ name, sentinels }).on("error", complain);
await produce("wrote", (n) => client.sadd("written", n));
