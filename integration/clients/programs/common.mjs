// Arguments: the group's name, then each sentinel as host:port.
import { setTimeout as sleep } from "node:timers/promises";

export const name = process.argv[2];
export const sentinels = process.argv.slice(3).map((addr) => {
  const [host, port] = addr.split(":");
  return { host, port: Number(port) };
});

export const complain = (error) => console.error(error.message);

// Calls write with one number after another, and prints those for which it succeeded.
export async function produce(word, write) {
  for (let n = 1; ; n++) {
    await write(String(n)).then(() => console.log(word, n), complain);
    await sleep(5);
  }
}
