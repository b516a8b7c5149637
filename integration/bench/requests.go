package main

import "strconv"

// requestScenarios are single kinds of request, whose cost is not that of a small key's.
var requestScenarios = []scenario{
	{"single/get", oneClient, false},
	{"single/connect", shortConnections, false},
	{"admin/info", emptyServer("INFO", 10_000), false},
	{"admin/flushall", emptyServer("FLUSHALL", 50_000), false},
}

func oneClient(t *trial) {
	const keys = 1000
	n := t.start(serverCore)
	n.fill(keys)
	t.report("GET, one client, one at a time: CPU µs/op", n.benchmark(20_000, 1, "-c", "1", "-r", strconv.Itoa(keys), "-t", "GET").cpuMicros)
}

func shortConnections(t *trial) {
	n := t.start(serverCore)
	t.report("Connect, PING, close: CPU µs/op", n.cpuPerRequest(5000, func() {
		c := must(dial(n.port))
		c.do("PING")
		check(c.conn.Close())
	}))
}

func emptyServer(command string, requests int) func(*trial) {
	return func(t *trial) {
		t.report(command+" of an empty server, no pipeline: CPU µs/op", t.start(serverCore).benchmark(requests, 1, command).cpuMicros)
	}
}
