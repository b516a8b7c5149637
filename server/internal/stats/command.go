package stats

import (
	"math"
	"math/bits"
	"time"

	"picket/internal/resp"
)

// Command is the counters of one command.
type Command struct {
	Calls, Rejected, Failed int64
	Total                   time.Duration
	Latencies               *Histogram
}

// Count adds a call, and with track its duration to the histogram.
func (c *Command) Count(took time.Duration, track bool) {
	c.Calls++
	c.Total += took
	if track {
		if c.Latencies == nil {
			c.Latencies = &Histogram{}
		}
		c.Latencies[bucketOf(took)]++
	}
}

// Histogram counts durations in eight buckets for each doubling, up to about a minute.
type Histogram [8 * 34]int64

func bucketOf(d time.Duration) int {
	shift := max(bits.Len64(uint64(d))-4, 0)
	return min(shift*8+int(d>>shift), len(Histogram{})-1)
}

// bucketEnd returns the first duration past a bucket.
func bucketEnd(bucket int) time.Duration {
	shift := max(bucket/8-1, 0)
	return time.Duration(bucket-shift*8+1) << shift
}

func (h *Histogram) total() (n int64) {
	for _, count := range h {
		n += count
	}
	return n
}

// Percentile returns the end of the bucket that holds the p-th.
func (h *Histogram) Percentile(p float64) time.Duration {
	left := max(int64(math.Ceil(float64(h.total())*p/100)), 1)
	for bucket, count := range h {
		if left -= count; left <= 0 {
			return bucketEnd(bucket)
		}
	}
	return 0
}

// write gives the running total at each doubling from about a microsecond, where it grows.
func (h *Histogram) write(w *resp.Writer) {
	w.Map(2)
	w.IntField("calls", h.total())
	w.BulkString("histogram_usec")
	mark, n := w.Begin(), 0
	var total, shown int64
	for bucket, count := range h {
		total += count
		if end := bucketEnd(bucket); end >= time.Microsecond && end&(end-1) == 0 && total > shown {
			w.Int(end.Microseconds())
			w.Int(total)
			shown = total
			n++
		}
	}
	w.End(mark, resp.Map, n)
}
