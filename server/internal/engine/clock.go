package engine

import "time"

// clock is the time as of the last reading. The wall clock is read once a
// batch, and the cheaper monotonic one after each command.
type clock struct {
	started time.Time
	// now is monotonic, and counts from started.
	now time.Duration
	// wallAtStart is the Unix time at which now was 0, by the wall clock as it is set at present.
	wallAtStart time.Duration
}

func (e *Engine) readClock() {
	t := time.Now()
	e.clock.now = t.Sub(e.clock.started)
	e.clock.wallAtStart = time.Duration(t.UnixNano()) - e.clock.now
	e.keys.Usage.Seconds = t.Unix()
	e.refreshVerdicts()
}

// advance reads the monotonic clock and returns the time since the last reading.
func (c *clock) advance() time.Duration {
	before := c.now
	c.now = time.Since(c.started)
	return c.now - before
}

func (c *clock) unixMillis() int64 { return (c.wallAtStart + c.now).Milliseconds() }

// secondsSince returns the whole seconds since a monotonic time.
func (c *clock) secondsSince(t time.Duration) int64 { return int64((c.now - t) / time.Second) }

// millis converts a client's timeout, which may be too long for a Duration.
func millis(n int64) time.Duration {
	const century = 100 * 365 * 24 * time.Hour
	return time.Duration(min(n, century.Milliseconds())) * time.Millisecond
}
