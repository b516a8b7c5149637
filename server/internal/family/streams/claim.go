package streams

import (
	"math"

	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

// claim is the terms on which XCLAIM and XAUTOCLAIM take entries.
type claim struct {
	minIdle    int64
	time       int64
	retryCount int64 // negative if not given
	justID     bool
	force      bool
	lastID     stream.ID
}

// claimInt parses a number whose error names it and the command.
func claimInt(c *command.Call, arg []byte, message string) (int64, bool) {
	return c.IntIn(arg, math.MinInt64, math.MaxInt64, message)
}

func (t *claim) isDue(c *command.Call, d stream.Delivery) bool {
	return t.minIdle <= 0 || d.Released() || c.Now-d.Time >= t.minIdle
}

// take gives a message to m and replies with it.
func (t *claim) take(c *command.Call, m member, message stream.Message, deliveries int64) {
	if t.retryCount >= 0 {
		deliveries = t.retryCount
	} else if !t.justID {
		deliveries = oneMore(deliveries)
	}
	m.assign(c, message.ID, t.time, deliveries)
	m.consumer.ActiveTime = c.Now
	if t.justID {
		replyID(c, message.ID)
	} else {
		replyMessage(c, message)
	}
}

func (t *claim) parseOptions(c *command.Call, args [][]byte) bool {
	for len(args) > 0 {
		used, ok := 2, true
		switch paired := len(args) > 1; {
		case command.Is(args[0], "FORCE"):
			t.force, used = true, 1
		case command.Is(args[0], "JUSTID"):
			t.justID, used = true, 1
		case paired && command.Is(args[0], "IDLE"):
			t.time, ok = claimInt(c, args[1], "ERR Invalid IDLE option argument for XCLAIM")
			t.time = c.Now - t.time
		case paired && command.Is(args[0], "TIME"):
			t.time, ok = claimInt(c, args[1], "ERR Invalid TIME option argument for XCLAIM")
		case paired && command.Is(args[0], "RETRYCOUNT"):
			t.retryCount, ok = claimInt(c, args[1], "ERR Invalid RETRYCOUNT option argument for XCLAIM")
		case paired && command.Is(args[0], "LASTID"):
			t.lastID, ok = parseID(c, args[1])
		default:
			c.Out.Error("ERR Unrecognized XCLAIM option '" + string(args[0]) + "'")
			ok = false
		}
		if !ok {
			return false
		}
		args = args[used:]
	}
	// A client's clock may be off. A primary's time is kept, so that replicas hold the same.
	if t.time < 0 || t.time > c.Now && c.Expiry != command.KeepExpired {
		t.time = c.Now
	}
	return true
}

func countLeadingIDs(args [][]byte) int {
	for i, arg := range args {
		if _, ok := scanID(arg, 0); !ok {
			return i
		}
	}
	return len(args)
}

func xclaim(c *command.Call) {
	s, ok := openGroup(c, openToWrite)
	if !ok {
		return
	}
	t := claim{time: c.Now, retryCount: -1}
	if t.minIdle, ok = claimInt(c, c.Args[4], "ERR Invalid min-idle-time argument for XCLAIM"); !ok {
		return
	}
	args := c.Args[5:]
	ids := args[:countLeadingIDs(args)]
	if !t.parseOptions(c, args[len(ids):]) {
		return
	}
	if s.group.LastID.Less(t.lastID) {
		s.group.LastID = t.lastID
		s.logPosition(c)
	}
	m := s.join(c, c.Args[3])
	out := beginListing(c, unlimited)
	for _, arg := range ids {
		id, _ := scanID(arg, 0)
		message, exists := s.stream.Get(id)
		switch d, pending := s.group.Pending(id); {
		case !exists:
			s.forget(c, id)
		case pending && t.isDue(c, d):
			t.take(c, m, message, d.Count)
			out.n++
		case !pending && t.force:
			t.take(c, m, message, 1)
			out.n++
		}
	}
	out.end(c)
}

// autoClaim is the arguments of XAUTOCLAIM.
type autoClaim struct {
	claim
	start stream.ID
	count int64
}

func parseAutoClaim(c *command.Call) (a autoClaim, ok bool) {
	const defaultCount, maxCount = 100, math.MaxInt64 / 16
	a = autoClaim{claim: claim{time: c.Now, retryCount: -1}, count: defaultCount}
	if a.minIdle, ok = claimInt(c, c.Args[4], "ERR Invalid min-idle-time argument for XAUTOCLAIM"); ok {
		a.start, ok = parseStart(c, c.Args[5])
	}
	for i := 6; ok && i < len(c.Args); i++ {
		switch {
		case command.Is(c.Args[i], "COUNT") && i+1 < len(c.Args):
			i++
			a.count, ok = c.IntIn(c.Args[i], 1, maxCount, "ERR COUNT must be > 0")
		case command.Is(c.Args[i], "JUSTID"):
			a.justID = true
		default:
			c.Out.Error(command.ErrSyntax)
			ok = false
		}
	}
	return a, ok
}

// plan returns the pending entries to claim or forget, and the cursor for the next call.
func (a *autoClaim) plan(c *command.Call, s source) (due, gone []stream.Delivery, cursor stream.ID) {
	const attemptsPerEntry = 10
	attempts := a.count * attemptsPerEntry
	for d := range s.group.PendingFrom(a.start, nil) {
		if attempts == 0 || int64(len(due)+len(gone)) == a.count {
			return due, gone, d.ID
		}
		attempts--
		if _, exists := s.stream.Get(d.ID); !exists {
			gone = append(gone, d)
		} else if a.isDue(c, d) {
			due = append(due, d)
		}
	}
	return due, gone, stream.ID{}
}

func xautoclaim(c *command.Call) {
	a, ok := parseAutoClaim(c)
	if !ok {
		return
	}
	s, ok := openGroup(c, openToWrite)
	if !ok {
		return
	}
	m := s.join(c, c.Args[3])
	due, gone, cursor := a.plan(c, s)
	c.Out.Array(3)
	replyID(c, cursor)
	c.Out.Array(len(due))
	for _, d := range due {
		message, _ := s.stream.Get(d.ID)
		a.take(c, m, message, d.Count)
	}
	c.Out.Array(len(gone))
	for _, d := range gone {
		s.forget(c, d.ID)
		replyID(c, d.ID)
	}
}
