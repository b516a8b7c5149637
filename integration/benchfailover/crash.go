package main

import (
	"context"
	"fmt"
	"time"

	"picket/internal/drill"
)

const (
	// redisDownAfter is the default, which a crash no longer has to wait for.
	redisDownAfter                = 30 * time.Second
	crashTarget      drill.Millis = 400
	switchoverTarget drill.Millis = 20
)

// killAndLeave does not bring the primary back, which at a long down-after would take most of the run.
func killAndLeave(s *drill.Stage) {
	s.Kill(s.Primary())
	s.AwaitFailover()
}

// measureCrashes times a kill and a switchover at Redis's default down-after.
func (b *bench) measureCrashes(ctx context.Context) error {
	return b.measureFaults(ctx, redisDownAfter, []drill.Scenario{
		{Name: "kill", Play: killAndLeave},
		{Name: "switchover", Play: (*drill.Stage).SwitchOver},
	})
}

// measureFencedLoss counts the kills after which no replica has every acknowledged write.
// A primary that had been waited for could have come back with those from its AOF.
func (b *bench) measureFencedLoss(ctx context.Context) error {
	systems := append([]system{b.ours("fenced")}, b.peers...)
	var lines []string
	for _, depth := range []int{0, 1, pipelined} {
		others := "none"
		configure := func(s system) drill.Config { return s.config(b.downAfter) }
		if depth > 0 {
			others = fmt.Sprintf("%d clients, pipeline %d", loadClients, depth)
			configure = func(s system) drill.Config {
				config := s.config(b.downAfter)
				config.Alongside = func(stop context.Context, stage *drill.Stage) { load(stop, stage.Group, depth, time.Hour) }
				return config
			}
		}
		rows, err := b.playFault(ctx, drill.Scenario{Name: rowFencedLoss, Play: killAndLeave}, systems, configure)
		if err != nil {
			return err
		}
		for i, row := range rows {
			lines = append(lines, fmt.Sprintf("%s\t%s\t%d of %d\t%s", others, systems[i].name, row.Lossy, row.Runs, row.Lost()))
		}
	}
	return printTable("Kills that leave acknowledged writes on no replica, as five accounted writers see it",
		"OTHER LOAD\tSYSTEM\tKILLS WITH A LOSS\tLOST WRITES", lines)
}
