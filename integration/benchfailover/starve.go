package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"time"

	"picket/internal/background"
	"picket/internal/procgroup"
)

const (
	spinnersPerProcessor = 4
	stallLength          = time.Second
	// maxStallGap is the longest time between two stalls.
	maxStallGap = 3 * time.Second
)

// measureStarvation is measureSteadiness on a machine with no processor to spare, whose processes also stand still in turns.
func (b *bench) measureStarvation(ctx context.Context) error {
	return b.measureCalm(ctx, rowStarved, redisDownAfter, starve,
		fmt.Sprintf(", beside %d busy threads a processor and stalls of %s", spinnersPerProcessor, stallLength))
}

func starve(ctx context.Context, g *procgroup.Group) {
	spinners := spinnersPerProcessor * runtime.NumCPU()
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + spinners))
	var wg sync.WaitGroup
	defer wg.Wait()
	for range spinners {
		wg.Go(func() {
			for ctx.Err() == nil {
				continue
			}
		})
	}
	for background.Sleep(ctx, stallLength+rand.N(maxStallGap-stallLength)) {
		// Every combination of processes comes up.
		var stalled []*procgroup.Process
		for _, p := range g.Processes() {
			if rand.N(2) == 0 {
				p.Freeze()
				stalled = append(stalled, p)
			}
		}
		background.Sleep(ctx, stallLength)
		for _, p := range stalled {
			p.Resume()
		}
	}
}
