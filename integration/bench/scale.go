package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"picket/internal/resp"
)

// worstLatency reports the slowest GET of a client that asks one at a time while work runs.
func (t *trial) worstLatency(n *node, what string, work func()) {
	probe, worst := n.dial(), time.Duration(0)
	during(work, func() {
		began := time.Now()
		probe.do("GET", "probe")
		worst = max(worst, time.Since(began))
		time.Sleep(200 * time.Microsecond)
	})
	t.report("Worst latency, "+what+": ms", milliseconds(worst))
}

func pauses(t *trial) {
	n := t.start(serverCore)
	size := fmt.Sprintf("%gM keys", float64(t.largeKeys)/1e6)
	t.worstLatency(n, "growing to "+size, func() { n.fill(t.largeKeys) })
	for _, command := range []string{"GET", "SET"} {
		t.report(command+", pipeline 16, "+size+": CPU µs/op", n.benchmark(1_000_000, 16, "-r", strconv.Itoa(t.largeKeys), "-t", command).cpuMicros)
	}
	t.worstLatency(n, "BGSAVE of "+size, func() {
		n.do("BGSAVE")
		n.awaitSave()
	})

	n.fillSortedSet("written", t.keys)
	n.fillSortedSet("deleted", t.keys)
	t.worstLatency(n, "a write to one large sorted set and DEL of another, in BGSAVE", func() {
		n.do("BGSAVE")
		n.do("ZADD", "written", "1", "new")
		n.do("DEL", "deleted")
		n.awaitSave()
	})

	// The deadline is set far enough ahead that nothing expires before it has been set on all.
	due, left := t.largeKeys/10, n.do("DBSIZE").Int-int64(t.largeKeys/10)
	deadline := time.Now().Add(time.Duration(due) * 6 * time.Microsecond)
	n.each(due, func(wire []byte, i int) []byte {
		return resp.AppendCommand(wire, "PEXPIREAT", name("key", i), strconv.FormatInt(deadline.UnixMilli(), 10))
	})
	if time.Now().After(deadline) {
		check(errors.New("the keys expired before all had their deadline"))
	}
	time.Sleep(time.Until(deadline))
	t.worstLatency(n, "a tenth of "+size+" expiring at once", func() {
		await("the keys to expire", func() bool {
			time.Sleep(20 * time.Millisecond)
			return n.do("DBSIZE").Int <= left+int64(due/100)
		})
	})
}

func manyConnections(t *trial) {
	const connections = 10_000
	n := t.startFilled("--maxclients", "11000")
	before := n.memory()
	for range connections {
		n.dial().do("PING")
	}
	time.Sleep(5 * time.Second) // Redis shrinks idle buffers
	t.report("Idle connection, of 10,000: resident bytes", (n.memory()-before)/connections)
	t.report("GET, no pipeline, beside 10,000 idle connections: CPU µs/op", n.benchmark(120_000, 1, "-t", "GET").cpuMicros)
}

// watchGroups has three sentinels watch groups of one data node each. Those are the peer's
// for both kinds of sentinel, and tick once a second, so that 200 of them fit on one core.
func watchGroups(t *trial, groups int) {
	const watch = 5 * time.Second
	config, nodes := "", &trial{options: t.options, pinned: t.pinned}
	defer func() { t.cleanups = append(t.cleanups, nodes.cleanups...) }()
	for group := range groups {
		config += fmt.Sprintf("sentinel monitor g%d 127.0.0.1 %s 2\nsentinel down-after-milliseconds g%[1]d 5000\n", group, nodes.start(loadCore, "--hz", "1").port)
	}
	var s *node
	for range 3 {
		s = t.newNode()
		path := filepath.Join(s.dir, "sentinel.conf")
		check(os.WriteFile(path, []byte(config), 0o600))
		s.start(serverCore, path, "--sentinel")
	}
	for group := range groups {
		await("the sentinels to meet", func() bool { return len(s.do("SENTINEL", "SENTINELS", "g"+strconv.Itoa(group)).Items) >= 2 })
	}
	time.Sleep(watch)
	before := s.cpu()
	time.Sleep(watch)
	t.report(fmt.Sprintf("A sentinel of three watching %d groups: %% of a core", groups), 100*(s.cpu()-before)/watch.Seconds())
	t.report(fmt.Sprintf("A sentinel of three watching %d groups: resident MB", groups), s.memory()/megabyte)
}
