// Package stats holds what a node counts and times: INFO's counters, the slow log and latency spikes.
package stats

import (
	"bytes"
	"time"

	"picket/internal/conncmd"
	"picket/server/internal/command"
)

// Counters are those of INFO. CONFIG RESETSTAT zeroes them.
type Counters struct {
	Lookups                                    command.Stats
	Commands, Connections, RejectedConnections int64
	BytesIn, BytesOut                          int64
	ReplicationBytesIn, ReplicationBytesOut    int64
	ExpiredKeys, EvictedKeys, EvictedClients   int64
	ExpiryTime                                 time.Duration
	InputLimitDisconnections                   int64
	OutputLimitDisconnections                  int64
	Errors, UnexpectedErrors                   int64
	ErrorsByCode                               map[string]*int64
	PeakMemory                                 int64
	Reads, Writes                              int64
	// Cycles are the turns of the transports, and the cron's ticks. CycleTime is what the turns took, without their waits.
	Cycles    int64
	CycleTime time.Duration
	// TimeOverMemory is how long the node has been over maxmemory in all, and SpellOverMemory since it last was not.
	TimeOverMemory, SpellOverMemory time.Duration
	// Resident is the process's size as of ResidentAt.
	Resident   int64
	ResidentAt time.Duration

	// recent is a ring of readings, from which rates are taken.
	recent  [16]Reading
	samples int
}

// Reading is some counters at one moment.
type Reading struct {
	at, CycleTime                           time.Duration
	Commands, Cycles, BytesIn, BytesOut     int64
	ReplicationBytesIn, ReplicationBytesOut int64
}

// Rate returns a counter's growth per second over the recent readings.
func (st *Counters) Rate(counter func(Reading) int64) float64 {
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

// CountError takes an error reply without its minus.
func (st *Counters) CountError(text []byte) {
	st.Errors++
	code := text
	if end := bytes.IndexAny(text, " \r"); end >= 0 {
		code = text[:end]
	}
	if len(code) == 0 || len(code) > maxCodeLength || !conncmd.IsPlainWord(code) || bytes.ContainsAny(code, ":,=#") {
		code = []byte("ERR")
	}
	if n := st.ErrorsByCode[string(code)]; n != nil {
		*n++
	} else if len(st.ErrorsByCode) < maxErrorCodes {
		if st.ErrorsByCode == nil {
			st.ErrorsByCode = map[string]*int64{}
		}
		st.ErrorsByCode[string(code)] = new(int64(1))
	}
}

// Sample takes a reading, hz times a second. used is the memory in use.
func (st *Counters) Sample(now time.Duration, used int64, overMemory bool) {
	if !overMemory {
		st.SpellOverMemory = 0
	} else if st.samples > 0 {
		passed := now - st.recent[(st.samples-1)%len(st.recent)].at
		st.TimeOverMemory, st.SpellOverMemory = st.TimeOverMemory+passed, st.SpellOverMemory+passed
	}
	st.Cycles++
	st.recent[st.samples%len(st.recent)] = Reading{
		now, st.CycleTime, st.Commands, st.Cycles, st.BytesIn, st.BytesOut, st.ReplicationBytesIn, st.ReplicationBytesOut,
	}
	st.samples++
	st.PeakMemory = max(st.PeakMemory, used)
}
