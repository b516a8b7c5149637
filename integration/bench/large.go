package main

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"picket/internal/resp"
)

// valueSize is a size of value, with a load that takes about a second.
type valueSize struct {
	id, text                       string
	bytes, keys, clients, requests int
}

var valueSizes = []valueSize{
	{"4k", "4 KB", 4 << 10, 1000, 50, 60_000},
	{"100k", "100 KB", 100 << 10, 1000, 50, 10_000},
	{"1m", "1 MB", megabyte, 100, 10, 1000},
	{"50m", "50 MB", 50 * megabyte, 4, 2, 20},
}

func largeScenarios() (all []scenario) {
	for _, size := range valueSizes {
		add := func(name string, run func(*trial)) {
			all = append(all, scenario{"large/" + name + "-" + size.id, run, false})
		}
		add("set", func(t *trial) { size.measure(t.start(serverCore), "SET", "") })
		add("get", func(t *trial) { size.measure(t.start(serverCore), "GET", "") })
		add("replica", func(t *trial) {
			n := t.start(serverCore, "--client-output-buffer-limit", "replica 0 0 0")
			t.start(loadCore).follow(n)
			size.measure(n, "SET", ", with a replica")
		})
		add("aof", func(t *trial) {
			size.measure(t.start(serverCore, "--appendonly", "yes", "--auto-aof-rewrite-percentage", "0"), "SET", ", AOF everysec")
		})
	}
	return append(all, scenario{"large/varied", variedValues, false}, scenario{"large/rename", renameLarge, false}, scenario{"large/maxmemory", evictLarge, false})
}

// measure works on keys that are there already.
func (v valueSize) measure(n *node, command, setting string) {
	shape := []string{"-r", strconv.Itoa(v.keys), "-c", strconv.Itoa(v.clients), "-d", strconv.Itoa(v.bytes), "-t"}
	n.benchmark(5*v.keys, 1, append(shape, "SET")...)
	n.trial.report(command+" of "+v.text+", no pipeline"+setting+": CPU µs/op", n.benchmark(v.requests, 1, append(shape, command)...).cpuMicros)
}

// variedValues gives no help to a server that expects the next value to be as large as the last.
func variedValues(t *trial) {
	const keys, requests, least, most = 500, 4000, 32 << 10, 512 << 10
	n, random, filler := t.start(serverCore), rand.New(rand.NewPCG(1, 1)), strings.Repeat("x", most)
	set := func() {
		n.do("SET", name("key", random.IntN(keys)), filler[:least+random.IntN(most-least)], "EX", "100")
	}
	n.cpuPerRequest(3*keys, set)
	t.report("SET EX of 32 to 512 KB, one client: CPU µs/op", n.cpuPerRequest(requests, set))
}

func renameLarge(t *trial) {
	n, from, to := t.start(serverCore), "a", "b"
	n.do("SET", from, strings.Repeat("x", 10*megabyte))
	t.report("RENAME of 10 MB, one client: CPU µs/op", n.cpuPerRequest(10_000, func() {
		n.do("RENAME", from, to)
		from, to = to, from
	}))
}

func evictLarge(t *trial) {
	const what, limit, size = "100 KB values under maxmemory 300 MB: ", 300 * megabyte, 100 << 10
	n := t.start(serverCore, "--maxmemory", strconv.Itoa(limit), "--maxmemory-policy", "allkeys-lru")
	peak, filler := 0.0, strings.Repeat("x", size)
	during(func() {
		n.each(5*limit/size, func(wire []byte, i int) []byte { return resp.AppendCommand(wire, "SET", name("key", i), filler) })
	}, func() {
		peak = max(peak, n.memory())
		time.Sleep(50 * time.Millisecond)
	})
	t.report(what+"peak resident MB", peak/megabyte)
	t.report(what+"peak resident KB for each that is kept", peak/1024/float64(n.do("DBSIZE").Int))
}
