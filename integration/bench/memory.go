package main

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"picket/internal/resp"
)

const megabyte = 1 << 20

func memoryPerItem(t *trial) {
	measure := func(what string, fill func(*node)) {
		n := t.start(serverCore)
		empty := n.memory()
		fill(n)
		time.Sleep(2 * time.Second) // for either server to finish rehashing and freeing
		t.report(what+": resident bytes", (n.memory()-empty)/float64(t.keys))
		if what == "String key" {
			t.report("Empty server: resident MB", empty/megabyte)
		}
		n.kill()
	}
	measure("String key", func(n *node) { n.fill(t.keys) })
	measure("Hash of 8 short fields", func(n *node) {
		n.each(t.keys, func(wire []byte, i int) []byte {
			args := []string{"HSET", name("key", i)}
			for field := range 8 {
				args = append(args, "field"+strconv.Itoa(field), "value"+name("", i)[8:])
			}
			return resp.AppendCommand(wire, args...)
		})
	})
	measure("Member of one sorted set", func(n *node) { n.fillSortedSet("zset", t.keys) })
}

// during calls sample again and again while work runs.
func during(work, sample func()) {
	stop, failed := make(chan struct{}), make(chan error)
	go func() {
		failed <- attempt(func() {
			for {
				select {
				case <-stop:
					return
				default:
					sample()
				}
			}
		})
	}()
	work()
	close(stop)
	check(<-failed)
}

func snapshotMemory(t *trial) {
	n := t.startFilled()
	time.Sleep(time.Second)
	before := n.memory()
	peak := before
	during(func() {
		n.do("BGSAVE")
		n.each(t.keys, func(wire []byte, i int) []byte {
			return resp.AppendCommand(wire, "SET", name("key", scattered(i, t.keys)), "fedcba9876543210")
		})
		n.awaitSave()
	}, func() {
		peak = max(peak, n.memory())
		time.Sleep(20 * time.Millisecond)
	})
	t.report("Extra memory in BGSAVE while every key is overwritten: MB", (peak-before)/megabyte)
}

// churn takes two limits, which tells a share of the limit from a fixed base.
func churn(t *trial) {
	for _, limit := range []int{128 * megabyte, 512 * megabyte} {
		churnUnder(t, limit)
	}
}

func churnUnder(t *trial, limit int) {
	n := t.start(serverCore, "--maxmemory", strconv.Itoa(limit), "--maxmemory-policy", "allkeys-lru")
	defer n.kill()
	what := "Churn under maxmemory " + strconv.Itoa(limit/megabyte) + " MB"
	empty, peak, next := n.memory(), 0.0, 0
	random, filler := rand.New(rand.NewPCG(1, 1)), strings.Repeat("x", 60_000)
	during(func() {
		for _, size := range []int{100, 2000, 300, 30_000, 800} {
			count := limit * 3 / 2 / (size + 50)
			n.each(count, func(wire []byte, i int) []byte {
				return resp.AppendCommand(wire, "SET", name("key", next+i), filler[:size/2+random.IntN(size)])
			})
			next += count
		}
	}, func() {
		peak = max(peak, n.memory())
		time.Sleep(100 * time.Millisecond)
	})
	t.report(what+": peak resident MB over empty", (peak-empty)/megabyte)

	keys := n.do("KEYS", "*").Texts()
	n.each(len(keys)*9/10, func(wire []byte, i int) []byte { return resp.AppendCommand(wire, "DEL", keys[i]) })
	time.Sleep(12 * time.Second) // jemalloc takes ten seconds to give pages back
	t.report(what+", 12 s after deleting 90% of the keys: resident MB over empty", (n.memory()-empty)/megabyte)
}
