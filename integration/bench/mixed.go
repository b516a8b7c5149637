package main

import (
	"errors"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"picket/internal/resp"
)

// mix draws a cache's requests: a few keys are hot, most values are small, and half of them have a deadline.
type mix struct {
	random *rand.Rand
	keys   *rand.Zipf
	filler string
}

const largestMixed = 32 << 10

func (m *mix) append(wire []byte) []byte {
	id := int(m.keys.Uint64())
	key := name("key", id)
	// Sizes run from 16 bytes to 32 KB, with a median near 100.
	value := m.filler[:int(16*math.Pow(largestMixed/16, math.Pow(m.random.Float64(), 2)))]
	deadline := strconv.Itoa(50 + m.random.IntN(5000))
	switch percent := m.random.IntN(100); {
	case percent < 60:
		return resp.AppendCommand(wire, "GET", key)
	case percent < 70:
		return resp.AppendCommand(wire, "SET", key, value)
	case percent < 80:
		return resp.AppendCommand(wire, "SET", key, value, "PX", deadline)
	case percent < 83:
		return resp.AppendCommand(wire, "PEXPIRE", key, deadline)
	case percent < 85:
		return resp.AppendCommand(wire, "DEL", key)
	case percent < 90:
		return resp.AppendCommand(wire, "INCR", name("hit", id))
	case percent < 94:
		return resp.AppendCommand(wire, "HSET", name("row", id), "field"+strconv.Itoa(m.random.IntN(8)), value[:16])
	case percent < 97:
		return resp.AppendCommand(wire, "HGETALL", name("row", id))
	}
	return resp.AppendCommand(wire, "ZINCRBY", "ranking", "1", key)
}

func mixedLoad(t *trial) {
	const connections, pipeline, rounds = 16, 16, 1500
	n, random := t.start(serverCore), rand.New(rand.NewPCG(1, 1))
	m := mix{random, rand.NewZipf(random, 1.01, 10, uint64(t.keys-1)), strings.Repeat("x", largestMixed)}
	var clients []*client
	for range connections {
		clients = append(clients, n.dial())
	}
	empty := n.memory()
	var wire []byte
	perRound := n.cpuPerRequest(rounds, func() {
		for _, c := range clients {
			wire = wire[:0]
			for range pipeline {
				wire = m.append(wire)
			}
			check(c.conn.SetDeadline(time.Now().Add(patience)))
			must(c.conn.Write(wire))
		}
		for _, c := range clients {
			for range pipeline {
				if reply := must(resp.ReadValue(c.in)); reply.Kind == resp.Error {
					check(errors.New(reply.Text))
				}
			}
		}
	})
	const what = "Mixed load with skewed keys, varied sizes and deadlines, pipeline 16"
	t.report(what+": CPU µs/op", perRound/(connections*pipeline))
	t.report(what+": resident MB over empty", (n.memory()-empty)/megabyte)
}
