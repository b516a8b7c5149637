// Arguments: each node as host:port.
import { Cluster } from "ioredis";
import { complain, produce } from "./common.mjs";

const client = new Cluster(process.argv.slice(2)).on("error", complain);
await produce("wrote", (n) => client.set(n, n));
