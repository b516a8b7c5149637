package streams

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

const errEmptyToken = "ERR producer ID and idempotent ID must not be empty"

// authorship is XADD's option IDMP or IDMPAUTO.
type authorship struct {
	claimed, automatic bool
	producer, token    []byte
}

// takeProducer reads the option at the start of args and returns the number of arguments used, which is 0 for another word.
func (a *authorship) takeProducer(args [][]byte) int {
	switch {
	case a.claimed:
	case len(args) > 2 && command.Is(args[0], "IDMP"):
		a.claimed, a.producer, a.token = true, args[1], args[2]
		return 3
	case len(args) > 1 && command.Is(args[0], "IDMPAUTO"):
		a.claimed, a.automatic, a.producer = true, true, args[1]
		return 2
	}
	return 0
}

// finish replies with an error if it returns false.
func (a *authorship) finish(c *command.Call, automaticID bool, pairs [][]byte) bool {
	if a.automatic {
		a.token = tokenOf(pairs)
	}
	switch {
	case !automaticID && !c.Replaying(): // a Redis primary fills in the ID, and leaves the option in
		c.Out.Error("ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs")
	case len(a.producer) == 0 || len(a.token) == 0:
		c.Out.Error(errEmptyToken)
	default:
		return true
	}
	return false
}

// tokenOf does not depend on the order of the pairs, which many clients take from a map.
func tokenOf(pairs [][]byte) []byte {
	var high, low uint64
	for i := 0; i < len(pairs); i += 2 {
		h := xxh3.Hash128Seed(pairs[i+1], xxh3.Hash(pairs[i]))
		high, low = high+h.Hi, low+h.Lo
	}
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, high), low)
}

// answerRepeat replies with the entry that the same write has added before, and reports whether there is one.
func (a *authorship) answerRepeat(c *command.Call, s *stream.Stream) bool {
	id, found := s.Written(a.producer, a.token, c.Now)
	if !found || c.Replaying() {
		return false
	}
	s.Producers().Duplicates++
	replyID(c, id)
	return true
}

// openExisting returns nil if it has replied.
func openExisting(c *command.Call) *stream.Stream {
	s, ok := openToWrite(c, c.Args[1])
	if ok && s == nil {
		c.Out.Error(command.ErrNoSuchKey)
	}
	return s
}

func xidmprecord(c *command.Call) {
	id, ok := parseID(c, c.Args[4])
	if !ok {
		return
	}
	s, producer, token := openExisting(c), c.Args[2], c.Args[3]
	if s == nil {
		return
	}
	_, exists := s.Get(id)
	switch earlier, found := s.Written(producer, token, c.Now); {
	case len(producer) == 0 || len(token) == 0:
		c.Out.Error(errEmptyToken)
	case !exists && !c.Replaying(): // the XADD may have trimmed its own entry
		c.Out.Error("ERR No such message in stream")
	case found && earlier == id:
		c.Out.OK()
	case found && !c.Replaying():
		c.Out.Error("ERR IID already exists for this producer with a different stream ID")
	default:
		s.Remember(producer, token, id)
		c.Changes++
		c.Out.OK()
	}
}

func xcfgset(c *command.Call) {
	s := openExisting(c)
	if s == nil {
		return
	}
	if len(c.Args) == 2 {
		c.Out.Error("ERR At least one parameter must be specified")
		return
	}
	limits, highest := stream.DefaultProducerLimits, stream.MaxProducerLimits
	if s.Producers() != nil {
		limits = s.Producers().ProducerLimits
	}
	for args := c.Args[2:]; len(args) > 0; args = args[2:] {
		n, ok := int64(0), false
		switch paired := len(args) > 1; {
		case paired && command.Is(args[0], "IDMP-DURATION"):
			n, ok = c.IntBetween(args[1], 1, int64(highest.Seconds), "ERR IDMP-DURATION must be between 1 and 86400 seconds")
			limits.Seconds = uint64(n)
		case paired && command.Is(args[0], "IDMP-MAXSIZE"):
			n, ok = c.IntBetween(args[1], 1, int64(highest.PerProducer), "ERR IDMP-MAXSIZE must be between 1 and 10000 entries")
			limits.PerProducer = uint64(n)
		default:
			c.Out.Error(command.ErrSyntax)
		}
		if !ok {
			return
		}
	}
	s.ResetProducers(limits)
	c.Changes++
	c.Out.OK()
}
