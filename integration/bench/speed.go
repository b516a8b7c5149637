package main

import (
	"strings"
	"time"
)

func (t *trial) reportLoad(what string, l load) {
	t.report(what+": CPU µs/op", l.cpuMicros)
	t.report(what+": thousand ops/s", l.perSecond/1000)
}

func (t *trial) startFilled(args ...string) *node {
	n := t.start(serverCore, args...)
	n.fill(t.keys)
	return n
}

func pipelinedStrings(t *trial) {
	n := t.startFilled()
	for _, command := range []string{"GET", "SET"} {
		t.reportLoad(command+", pipeline 16", n.benchmark(1_500_000, 16, "-t", command))
	}
}

func unpipelinedStrings(t *trial) {
	n := t.startFilled()
	for _, command := range []string{"GET", "SET"} {
		l := n.benchmark(120_000, 1, "-t", command)
		t.reportLoad(command+", no pipeline", l)
		t.report(command+", no pipeline: p99 ms", l.p99Millis)
	}
}

// otherCommands gives each command a scenario of its own, so that the two servers' turns at it are close in time.
func otherCommands() (each []scenario) {
	for _, line := range []string{
		"INCR counter:__rand_int__", "LPUSH list " + value, "LRANGE list 0 99", "LPOP list", "SADD set element:__rand_int__",
		"HSET hash element:__rand_int__ " + value, "ZADD zset __rand_int__ element:__rand_int__", "XADD stream * field " + value, "PUBLISH channel " + value,
	} {
		each = append(each, scenario{"commands", func(t *trial) { oneCommand(t, strings.Fields(line)) }, true})
	}
	return each
}

func oneCommand(t *trial, args []string) {
	n, requests := t.start(serverCore), 600_000
	if args[0] == "LRANGE" {
		requests /= 10
	}
	if args[0] == "LRANGE" || args[0] == "LPOP" {
		n.benchmark(requests, 200, "LPUSH", "list", value)
	}
	t.report(args[0]+", pipeline 16: CPU µs/op", n.benchmark(requests, 16, args...).cpuMicros)
}

func shortScript(t *trial) {
	n := t.startFilled()
	sha := n.do("SCRIPT", "LOAD", `if redis.call("get", KEYS[1]) == ARGV[1] then return redis.call("del", KEYS[1]) else return 0 end`).Text
	t.report("EVALSHA (lock release), pipeline 16: CPU µs/op", n.benchmark(500_000, 16, "EVALSHA", sha, "1", "key:__rand_int__", value).cpuMicros)
}

func (n *node) follow(primary *node) {
	n.do("REPLICAOF", "127.0.0.1", primary.port)
	await("the full sync", func() bool { return n.info("replication", "master_link_status") == "up" })
}

func replicatedWrites(t *trial) {
	const requests = 1_000_000
	n := t.startFilled()
	for range 2 {
		t.start(loadCore).follow(n)
	}
	settle := func() {
		n.do("INCR", "marker")
		n.do("WAIT", "2", "0")
	}
	settle()
	began := time.Now()
	n.benchmark(requests, 16, "-t", "SET")
	settle()
	t.report("SET, pipeline 16, until two replicas have it: elapsed µs/op", time.Since(began).Seconds()*1e6/requests)
}

func loggedWrites(t *trial) {
	for _, policy := range []string{"everysec", "always"} {
		n := t.startFilled()
		n.do("CONFIG", "SET", "appendfsync", policy, "appendonly", "yes")
		await("the first rewrite", func() bool { return n.info("persistence", "aof_rewrite_in_progress") == "0" })
		t.report("SET, pipeline 16, AOF "+policy+": elapsed µs/op", 1e6/n.benchmark(1_000_000, 16, "-t", "SET").perSecond)
		n.kill()
	}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

func startAndSync(t *trial) {
	n := t.startFilled()
	n.do("SAVE")
	n.kill()
	began := time.Now()
	n.start(serverCore, "--save", "", "--repl-diskless-sync-delay", "0")
	t.report("Start from an RDB: ms", milliseconds(time.Since(began)))

	replica := t.start(loadCore)
	began = time.Now()
	replica.follow(n)
	t.report("Full sync of a new replica: ms", milliseconds(time.Since(began)))
}
