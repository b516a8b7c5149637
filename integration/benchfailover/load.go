package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"picket/internal/procgroup"
)

const (
	groupSize   = 3
	loadClients = 50
	loadKeys    = 100_000
	loadValue   = "0123456789abcdef"
	pipelined   = 16
)

func (s system) start(ctx context.Context, downAfter time.Duration) (*procgroup.Group, error) {
	return procgroup.Start(ctx, procgroup.Options{
		Nodes: s.server.Times(groupSize), Sentinels: s.sentinel.Times(groupSize), WriteSafety: s.writeSafety, DownAfter: downAfter,
	})
}

// load sends SETs as fast as they are answered, and returns how many succeeded a second, and how many batches failed.
// It encodes them ahead of time and counts reply bytes, so as to leave the processors to the servers.
func load(ctx context.Context, g *procgroup.Group, depth int, length time.Duration) (rate float64, failures int64) {
	var scripts [loadClients][][]byte
	for i := range scripts {
		scripts[i] = encodeBatches(depth)
	}
	ctx, cancel := context.WithTimeout(ctx, length)
	defer cancel()
	var done, failed atomic.Int64
	var wg sync.WaitGroup
	began := time.Now()
	for _, batches := range scripts {
		wg.Go(func() {
			for ctx.Err() == nil {
				if err := sendBatches(ctx, g, batches, depth, &done); err != nil && ctx.Err() == nil {
					failed.Add(1)
					time.Sleep(10 * time.Millisecond)
				}
			}
		})
	}
	<-ctx.Done()
	rate = float64(done.Load()) / time.Since(began).Seconds()
	wg.Wait()
	return rate, failed.Load()
}

func encodeBatches(depth int) [][]byte {
	batches := make([][]byte, loadKeys/loadClients/depth)
	for i := range batches {
		for range depth {
			batches[i] = fmt.Appendf(batches[i], "*3\r\n$3\r\nSET\r\n$16\r\nkey:%012d\r\n$16\r\n%s\r\n", rand.IntN(loadKeys), loadValue)
		}
	}
	return batches
}

// sendBatches uses one connection to the primary, until ctx ends or a reply is not OK.
func sendBatches(ctx context.Context, g *procgroup.Group, batches [][]byte, depth int, done *atomic.Int64) error {
	primary, err := g.Primary(ctx)
	if err != nil {
		return err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", primary.Addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	want := bytes.Repeat([]byte("+OK\r\n"), depth)
	got := make([]byte, len(want))
	for i := 0; ; i++ {
		if _, err := conn.Write(batches[i%len(batches)]); err != nil {
			return err
		}
		if _, err := io.ReadFull(conn, got); err != nil {
			return err
		}
		if !bytes.Equal(got, want) {
			return fmt.Errorf("got %q", got)
		}
		done.Add(int64(depth))
	}
}

// measureSteadiness loads a healthy group that has a short down-after. Any failover is a false one.
func (b *bench) measureSteadiness(ctx context.Context) error {
	return b.measureCalm(ctx, rowSteady, b.steadyDownAfter, nil, "")
}

// measureCalm counts failovers and errors under load. With a hardship, which lasts until its context ends, errors miss the target too.
func (b *bench) measureCalm(ctx context.Context, row string, downAfter time.Duration, hardship func(context.Context, *procgroup.Group), note string) error {
	var lines []string
	for i, s := range b.systems() {
		progress("%s, %s, for %s", row, s.name, b.steady)
		g, err := s.start(ctx, downAfter)
		if err != nil {
			return err
		}
		began := time.Now()
		hard, relent := context.WithCancel(ctx)
		var wg sync.WaitGroup
		if hardship != nil {
			wg.Go(func() { hardship(hard, g) })
		}
		rate, failures := load(ctx, g, pipelined, b.steady)
		relent()
		wg.Wait()
		count := func(channel string) int {
			return len(slices.DeleteFunc(g.Events(channel), func(e procgroup.Event) bool { return e.Time.Before(began) }))
		}
		suspicions, failovers, verdict := count("+sdown"), count("+promoted-slave"), ""
		g.Close()
		if i == 0 && hardship != nil {
			verdict = b.judge(failovers == 0 && failures == 0, "no failover, no error")
		} else if i == 0 {
			verdict = b.judge(failovers == 0, "no failover")
		}
		lines = append(lines, fmt.Sprintf("%s\t%.0f\t%d\t%d\t%d\t%s", s.name, rate, failures, suspicions, failovers, verdict))
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return printTable(fmt.Sprintf("False failovers: down-after %s, %s of SET from %d clients, pipeline %d%s", downAfter, b.steady, loadClients, pipelined, note),
		"SYSTEM\tSET/S\tFAILED BATCHES\tSUBJECTIVE DOWNS\tFAILOVERS\tTARGET", lines)
}
