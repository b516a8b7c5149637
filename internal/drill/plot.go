package drill

import (
	"math"
	"time"
)

const maxBuckets = 200

// Plot counts writes by the time at which they were answered.
type Plot struct {
	Start   Millis // of the first bucket
	Width   Millis // of each
	Buckets []Bucket
}

// Bucket counts writes by their fate.
type Bucket struct{ Kept, Lost, Uncertain int }

func newPlot(writes []Write, run span, origin time.Time, audited bool) Plot {
	width := time.Duration(roundUp(float64(run.length()) / maxBuckets))
	// A bucket begins at the first fault, so that none mixes before and after.
	start := origin.Add(-(origin.Sub(run.from)/width + 1) * width)
	plot := Plot{Start: millis(start.Sub(origin)), Width: millis(width), Buckets: make([]Bucket, run.to.Sub(start)/width+1)}
	for _, w := range writes {
		b := &plot.Buckets[min(int(w.End.Sub(start)/width), len(plot.Buckets)-1)]
		switch {
		case audited && w.lost():
			b.Lost++
		case w.Outcome == Acknowledged:
			b.Kept++
		case w.Outcome == Uncertain:
			b.Uncertain++
		}
	}
	return plot
}

// roundUp returns the least of 1, 2, 5, 10, 20, ... that is not below x.
func roundUp(x float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(max(x, 1))))
	for _, factor := range []float64{1, 2, 5} {
		if unit*factor >= x {
			return unit * factor
		}
	}
	return unit * 10
}
