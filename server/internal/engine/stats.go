package engine

import (
	"bytes"
	"math"
	"math/bits"
	"time"

	"picket/internal/repl"
	"picket/server/internal/command"
)

// stats are the counters of INFO. CONFIG RESETSTAT zeroes them.
type stats struct {
	lookups                                    command.Stats
	commands, connections, rejectedConnections int64
	bytesIn, bytesOut                          int64
	replicationBytesIn, replicationBytesOut    int64
	expiredKeys, evictedKeys, evictedClients   int64
	expiryTime                                 time.Duration
	inputLimitDisconnections                   int64
	outputLimitDisconnections                  int64
	errors, unexpectedErrors                   int64
	errorsByCode                               map[string]*int64
	peakMemory                                 int64
	reads, writes                              int64
	// cycles are the turns of the transports, and the cron's ticks. cycleTime is what the turns took, without their waits.
	cycles    int64
	cycleTime time.Duration
	// timeOverMemory is how long the node has been over maxmemory in all, and spellOverMemory since it last was not.
	timeOverMemory, spellOverMemory time.Duration
	// resident is the process's size as of residentAt.
	resident   int64
	residentAt time.Duration

	// recent is a ring of readings, from which rates are taken.
	recent  [16]reading
	samples int
}

type reading struct {
	at, cycleTime                           time.Duration
	commands, cycles, bytesIn, bytesOut     int64
	replicationBytesIn, replicationBytesOut int64
}

func (e *Engine) resetStats() {
	e.stats, e.repl.Syncs = stats{}, repl.SyncCounts{}
	for _, cmd := range e.commands.all {
		cmd.stats = commandStats{}
	}
}

func (st *stats) sample(e *Engine) {
	if !e.overMemory() {
		st.spellOverMemory = 0
	} else if st.samples > 0 {
		passed := e.clock.now - st.recent[(st.samples-1)%len(st.recent)].at
		st.timeOverMemory, st.spellOverMemory = st.timeOverMemory+passed, st.spellOverMemory+passed
	}
	st.cycles++
	st.recent[st.samples%len(st.recent)] = reading{
		e.clock.now, st.cycleTime, st.commands, st.cycles, st.bytesIn, st.bytesOut, st.replicationBytesIn, st.replicationBytesOut,
	}
	st.samples++
	st.peakMemory = max(st.peakMemory, e.usedMemory())
}

// countCycle ends a transport's turn, which began at a reading of clock.elapsed.
func (e *Engine) countCycle(began time.Duration) {
	e.stats.cycles++
	e.stats.cycleTime += e.clock.elapsed() - began
}

// elapsed reads the monotonic clock, and needs no lock.
func (c *clock) elapsed() time.Duration { return time.Since(c.started) }

// rate returns a counter's growth per second over the recent readings.
func (st *stats) rate(counter func(reading) int64) float64 {
	if st.samples < 2 {
		return 0
	}
	first, last := st.recent[max(st.samples-len(st.recent), 0)%len(st.recent)], st.recent[(st.samples-1)%len(st.recent)]
	return float64(counter(last)-counter(first)) / (last.at - first.at).Seconds()
}

// Scripts can invent error codes, so the list of them is bounded.
const (
	maxErrorCodes = 128
	maxCodeLength = 32
)

// countError takes an error reply without its minus.
func (st *stats) countError(text []byte) {
	st.errors++
	code := text
	if end := bytes.IndexAny(text, " \r"); end >= 0 {
		code = text[:end]
	}
	if len(code) == 0 || len(code) > maxCodeLength || !isPlainWord(code) || bytes.ContainsAny(code, ":,=#") {
		code = []byte("ERR")
	}
	if n := st.errorsByCode[string(code)]; n != nil {
		*n++
	} else if len(st.errorsByCode) < maxErrorCodes {
		if st.errorsByCode == nil {
			st.errorsByCode = map[string]*int64{}
		}
		st.errorsByCode[string(code)] = new(int64(1))
	}
}

type commandStats struct {
	calls, rejected, failed int64
	total                   time.Duration
	latencies               *histogram
}

func (c *commandStats) count(took time.Duration, track bool) {
	c.calls++
	c.total += took
	if track {
		if c.latencies == nil {
			c.latencies = &histogram{}
		}
		c.latencies[bucketOf(took)]++
	}
}

// histogram counts durations in eight buckets for each doubling, up to about a minute.
type histogram [8 * 34]int64

func bucketOf(d time.Duration) int {
	shift := max(bits.Len64(uint64(d))-4, 0)
	return min(shift*8+int(d>>shift), len(histogram{})-1)
}

// bucketEnd returns the first duration past a bucket.
func bucketEnd(bucket int) time.Duration {
	shift := max(bucket/8-1, 0)
	return time.Duration(bucket-shift*8+1) << shift
}

func (h *histogram) total() (n int64) {
	for _, count := range h {
		n += count
	}
	return n
}

func (h *histogram) percentile(p float64) time.Duration {
	left := max(int64(math.Ceil(float64(h.total())*p/100)), 1)
	for bucket, count := range h {
		if left -= count; left <= 0 {
			return bucketEnd(bucket)
		}
	}
	return 0
}
