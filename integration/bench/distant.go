package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"sync"
	"time"

	"picket/internal/procgroup"
)

const (
	nodeDistance = 2 * time.Millisecond
	// Each client sends a request in each period, so that the load is the same however long writes take.
	pacedClients, pacedRequests, pacedPeriod = 50, 300, 10 * time.Millisecond
)

// distantReplicas shows what waiting for replicas costs those who only read. The peer never waits.
func distantReplicas(t *trial) {
	const what = "GET beside 10% SET, 2 ms between the nodes, "
	unsafe := t.readLatency("none")
	t.report(what+"`none`: median µs", unsafe)
	if !t.isPicket {
		t.report(what+"`replicated`: median µs", unsafe)
		return
	}
	safe := t.readLatency("replicated")
	t.report(what+"`replicated`: median µs", safe)
	t.report(what+"`replicated` over `none`", safe/unsafe)
}

// readLatency starts a group, and returns the median microseconds of a read on its primary.
func (t *trial) readLatency(writeSafety string) float64 {
	program := procgroup.Program{Command: t.program(), Picket: t.isPicket}
	g := must(procgroup.Start(context.Background(), procgroup.Options{
		Nodes: program.Times(3), Sentinels: procgroup.PicketSentinel(t.picket).Times(3), DownAfter: 5 * time.Second,
		WriteSafety: writeSafety, NodeConfig: []string{"repl-diskless-sync-delay 0"}, Cuttable: true,
	}))
	defer g.Close()
	g.Intercept(func(from, to *procgroup.Process, _ []byte) bool {
		if !from.Sentinel && !to.Sentinel {
			time.Sleep(nodeDistance)
		}
		return true
	})
	primary := must(g.Primary(context.Background()))
	check(exec.Command("taskset", "-apc", t.cores(serverCore), strconv.Itoa(primary.PID())).Run())
	_, port, err := net.SplitHostPort(primary.DirectAddr())
	check(err)

	latencies, failures := make([][]float64, pacedClients), make([]error, pacedClients)
	var wg sync.WaitGroup
	for i := range pacedClients {
		wg.Go(func() { failures[i] = attempt(func() { latencies[i] = readMostly(port, i) }) })
	}
	wg.Wait()
	check(errors.Join(failures...))
	return median(slices.Concat(latencies...))
}

// readMostly is one client, and returns the microseconds that each of its reads took.
func readMostly(port string, id int) (latencies []float64) {
	const keys = 10_000
	c, random := must(dial(port)), rand.New(rand.NewPCG(uint64(id), 0))
	defer c.conn.Close()
	start := time.Now().Add(pacedPeriod * time.Duration(id) / pacedClients)
	for i := range pacedRequests {
		time.Sleep(time.Until(start.Add(time.Duration(i) * pacedPeriod)))
		key, began := name("key", random.IntN(keys)), time.Now()
		if random.IntN(10) == 0 {
			c.do("SET", key, value)
		} else {
			c.do("GET", key)
			latencies = append(latencies, time.Since(began).Seconds()*1e6)
		}
	}
	return latencies
}
