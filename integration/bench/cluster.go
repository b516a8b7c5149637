package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/slots"
)

var clusterScenarios = []scenario{
	{"cluster/cpu", clusterCPU, false},
	{"cluster/memory", clusterMemory, false},
	{"cluster/move", func(t *trial) { moveSlots(t, 0) }, false},
	{"cluster/move-large", func(t *trial) { moveSlots(t, 5*t.keys) }, false},
}

// shard is a primary and its replicas.
type shard struct {
	*node
	name     string
	replicas []*node
}

// startShards starts groups, with cluster mode or without. Picket's are protected either way, so that only that mode differs.
func (t *trial) startShards(clustered bool, count, replicas int) (shards []*shard, sentinel *node) {
	start := func(core string) *node {
		var args []string
		switch {
		case t.isPicket && replicas > 0:
			args = []string{"--write-safety", "replicated"}
		case t.isPicket:
			args = []string{"--write-safety", "fenced"}
		case clustered: // a long pause must not cause a failover
			args = []string{"--cluster-port", t.newNode().port, "--cluster-node-timeout", "300000"}
		}
		if clustered {
			args = append(args, "--cluster-enabled", "yes")
		}
		return t.start(core, args...)
	}
	for i := range count {
		s := &shard{node: start(serverCore), name: fmt.Sprint("shard", i+1)}
		for range replicas {
			s.replicas = append(s.replicas, start(loadCore))
		}
		shards = append(shards, s)
	}
	if t.isPicket {
		sentinel = t.protect(shards)
	}
	switch {
	case clustered && t.isPicket:
		runProgram(t.picket, "cluster", "create", fmt.Sprintf("%s=0-%d", shards[0].name, slots.Count-1), "-s", sentinel.addr())
		for _, s := range shards[1:] {
			runProgram(t.picket, "cluster", "add", s.name, "-s", sentinel.addr())
		}
	case clustered:
		meet(shards)
	}
	return shards, sentinel
}

func (n *node) addr() string { return "127.0.0.1:" + n.port }

func runProgram(program string, args ...string) {
	if out, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		check(fmt.Errorf("%s: %w: %s", program, err, out[max(0, len(out)-1000):]))
	}
}

// protect starts a sentinel for Picket's groups, and waits until they take writes.
func (t *trial) protect(shards []*shard) *node {
	config := ""
	for _, s := range shards {
		for _, replica := range s.replicas {
			replica.do("REPLICAOF", "127.0.0.1", s.port)
		}
		config += fmt.Sprintf("sentinel monitor %s 127.0.0.1 %s 1\n", s.name, s.port)
	}
	sentinel := t.newNode()
	path := filepath.Join(sentinel.dir, "sentinel.conf")
	check(os.WriteFile(path, []byte(config), 0o600))
	sentinel.start(loadCore, path, "--sentinel")
	for _, s := range shards {
		await("the group's protection", func() bool {
			fields := sentinel.do("SENTINEL", "MASTER", s.name).Texts()
			i := slices.Index(fields, "members")
			return i >= 0 && fields[i+1] == strconv.Itoa(1+len(s.replicas))
		})
		// A node closes the connections that it had before it could serve.
		await("the appointment", func() bool {
			state, _ := s.conn.Info("replication", "write_safety_state")
			s.client = s.dial()
			return state == "serving"
		})
	}
	return sentinel
}

// meet makes a Redis Cluster whose first shard has every slot.
func meet(shards []*shard) {
	first := shards[0]
	first.do("CLUSTER", "ADDSLOTSRANGE", "0", strconv.Itoa(slots.Count-1))
	var all []*node
	for i, s := range shards {
		s.do("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		all = append(append(all, s.node), s.replicas...)
	}
	for _, n := range all[1:] {
		n.do("CLUSTER", "MEET", "127.0.0.1", first.port, first.do("CONFIG", "GET", "cluster-port").Texts()[1])
	}
	for _, s := range shards {
		for _, replica := range s.replicas {
			await("the nodes to meet", func() bool { return replica.try("CLUSTER", "REPLICATE", s.id()).Text == "OK" })
			await("the full sync", func() bool { return replica.info("replication", "master_link_status") == "up" })
		}
	}
	for _, n := range all {
		await("the nodes to agree", func() bool {
			nodes := n.do("CLUSTER", "NODES").Text
			return strings.Count(nodes, "master") == len(shards) && strings.Count(nodes, "slave") == len(all)-len(shards) &&
				strings.Contains(n.do("CLUSTER", "INFO").Text, "cluster_state:ok")
		})
	}
}

func (n *node) id() string { return n.do("CLUSTER", "MYID").Text }

func (t *trial) startLoneNode(clustered bool) *node {
	shards, _ := t.startShards(clustered, 1, 0)
	return shards[0].node
}

// clusterCPU has a cluster's node and a standalone one take turns, since the difference is less than a machine's drift.
func clusterCPU(t *trial) {
	const turns = 5
	standalone, clustered := t.startLoneNode(false), t.startLoneNode(true)
	standalone.fill(t.keys)
	clustered.fill(t.keys)
	for _, pipeline := range []int{16, 1} {
		for _, command := range []string{"GET", "SET"} {
			var with, without []float64
			for range turns {
				requests := t.keys * pipeline / 32
				without = append(without, standalone.benchmark(requests, pipeline, "-t", command).cpuMicros)
				with = append(with, clustered.benchmark(requests, pipeline, "-t", command).cpuMicros)
			}
			what := fmt.Sprintf("%s, pipeline %d, on a cluster's node: CPU", command, pipeline)
			t.report(what+" µs/op", median(with))
			t.report(what+" over a standalone node's", medianRatio(with, without))
		}
	}
}

func clusterMemory(t *trial) {
	perKey := func(clustered bool) float64 {
		n := t.startLoneNode(clustered)
		empty := n.memory()
		n.fill(t.keys)
		time.Sleep(2 * time.Second) // for either server to finish rehashing and freeing
		return (n.memory() - empty) / float64(t.keys)
	}
	without, with := perKey(false), perKey(true)
	t.report("String key on a cluster's node: resident bytes", with)
	t.report("String key on a cluster's node: over a standalone node's", with/without)
}
