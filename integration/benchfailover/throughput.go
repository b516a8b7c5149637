package main

import (
	"context"
	"fmt"
	"math"
	"slices"

	"picket/internal/drill"
)

const (
	fencedTarget     = 0.97
	replicatedTarget = 0.60
)

// measureThroughput compares each mode with none, turn by turn, since a machine's speed drifts by more than fenced costs.
func (b *bench) measureThroughput(ctx context.Context) error {
	systems := []system{b.ours("none")}
	for _, mode := range b.modes {
		systems = append(systems, b.ours(mode))
	}
	systems = append(systems, b.peers...)
	depths := []int{pipelined, 1}
	rates := map[int][][]float64{} // by depth, system and turn
	for _, depth := range depths {
		rates[depth] = make([][]float64, len(systems))
	}
	for turn := range b.turns {
		for place := range systems {
			i := (turn + place) % len(systems) // none always goes first otherwise
			measured, err := b.sample(ctx, systems[i], depths)
			if err != nil {
				return fmt.Errorf("%s of %s: %w", rowThroughput, systems[i].name, err)
			}
			progress("%s %d/%d, %s: %.0f", rowThroughput, turn+1, b.turns, systems[i].name, measured)
			for d, depth := range depths {
				rates[depth][i] = append(rates[depth][i], measured[d])
			}
		}
	}
	table := newTable(fmt.Sprintf("Throughput: SET from %d clients, %d turns of %s", loadClients, b.turns, b.load),
		"PIPELINE\tSYSTEM\tMEDIAN SET/S\tLOWEST\tHIGHEST\tSHARE OF NONE\tSTANDARD ERROR\tTARGET")
	for _, depth := range depths {
		for i, s := range systems {
			turns := rates[depth][i]
			share, standardError := pairedShare(turns, rates[depth][0])
			fmt.Fprintf(table, "%d\t%s\t%.0f\t%.0f\t%.0f\t%.3f\t%.3f\t%s\n",
				depth, s.name, drill.Median(turns), slices.Min(turns), slices.Max(turns), share, standardError, b.judgeThroughput(s, depth, share))
		}
	}
	return table.Flush()
}

// pairedShare returns the geometric mean of each turn's rate over the base's in that turn.
func pairedShare(rates, base []float64) (share, standardError float64) {
	var sum, squares float64
	for turn, rate := range rates {
		x := math.Log(rate / base[turn])
		sum, squares = sum+x, squares+x*x
	}
	n := float64(len(rates))
	share = math.Exp(sum / n)
	return share, share * math.Sqrt((squares-sum*sum/n)/(n-1)/n)
}

// sample measures a new group at each depth. No other group runs meanwhile.
func (b *bench) sample(ctx context.Context, s system, depths []int) ([]float64, error) {
	g, err := s.start(ctx, b.downAfter)
	if err != nil {
		return nil, err
	}
	defer g.Close()
	load(ctx, g, pipelined, b.load/4) // creates the keys
	var rates []float64
	for _, depth := range depths {
		rate, failures := load(ctx, g, depth, b.load)
		if failures > 0 {
			return nil, fmt.Errorf("%d batches failed", failures)
		}
		rates = append(rates, rate)
	}
	return rates, ctx.Err()
}

func (b *bench) judgeThroughput(s system, depth int, share float64) string {
	switch {
	case s.writeSafety == "fenced":
		return b.judge(share > fencedTarget, fmt.Sprintf("> %.2f", fencedTarget))
	case s.writeSafety == "replicated" && depth == pipelined:
		return b.judge(share >= replicatedTarget, fmt.Sprintf(">= %.2f", replicatedTarget))
	}
	return ""
}
