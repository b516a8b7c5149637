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

func (c *clock) read() {
	t := time.Now()
	c.now = t.Sub(c.started)
	c.wallAtStart = time.Duration(t.UnixNano()) - c.now
}

// readClock also renews what depends on the time: the keys' eviction clock, and the guard's verdicts.
func (e *Engine) readClock() {
	e.clock.read()
	e.keys.Usage.Seconds = int64((e.clock.wallAtStart + e.clock.now) / time.Second)
	e.repl.Refresh(e.clock.now)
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

func (c *clock) unixTime() int64 { return int64((c.wallAtStart + c.now) / time.Second) }
