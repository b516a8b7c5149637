package keyspace

import "math/rand/v2"

// Clock is the 24 bits by which eviction ranks a key: the second of its last
// use or, under LFU, the minute of its last use and a logarithmic counter.
type Clock uint32

const (
	clockMask    = 1<<24 - 1
	minuteMask   = 1<<16 - 1
	maxFrequency = 255
	// newFrequency lets a new key collect some hits before it is the first to go.
	newFrequency = 5
)

// Usage is how keys' clocks are kept. The owner keeps Seconds current.
type Usage struct {
	// Seconds is the Unix time.
	Seconds int64
	// LFU counts uses rather than noting the last.
	LFU bool
	// LogFactor and DecayMinutes are lfu-log-factor and lfu-decay-time.
	LogFactor, DecayMinutes int
}

// Idle returns the seconds since a key's last use. It means nothing under LFU.
func (u *Usage) Idle(c Clock) int64 { return (u.Seconds - int64(c)) & clockMask }

// Frequency returns a key's counter after decay. It means something only under LFU.
func (u *Usage) Frequency(c Clock) int {
	count := int(c & maxFrequency)
	if u.DecayMinutes > 0 {
		count -= int((u.Seconds/60-int64(c>>8))&minuteMask) / u.DecayMinutes
	}
	return max(count, 0)
}

// ClockForIdle returns the clock of a key last used that many seconds ago.
func (u *Usage) ClockForIdle(seconds int64) Clock {
	return Clock((u.Seconds - min(seconds, clockMask)) & clockMask)
}

// ClockForFrequency returns the clock of a key with that counter.
func (u *Usage) ClockForFrequency(count int) Clock {
	return Clock(u.Seconds/60&minuteMask)<<8 | Clock(count&maxFrequency)
}

func (u *Usage) created() Clock {
	if u.LFU {
		return u.ClockForFrequency(newFrequency)
	}
	return Clock(u.Seconds & clockMask)
}

func (u *Usage) touch(r record) {
	if u.LFU {
		r.setClock(u.counted(r.clock()))
	} else if now := Clock(u.Seconds & clockMask); r.clock() != now {
		r.setClock(now)
	}
}

func (u *Usage) counted(c Clock) Clock {
	count := u.Frequency(c)
	if count < maxFrequency && rand.IntN(max(count-newFrequency, 0)*u.LogFactor+1) == 0 {
		count++
	}
	return u.ClockForFrequency(count)
}
