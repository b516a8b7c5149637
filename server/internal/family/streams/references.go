package streams

import (
	"math"
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

// policy is what a deletion does about the groups that refer to an entry. The outcome is logged as XACK, XDEL and XTRIM.
type policy uint8

const (
	noPolicy policy = iota // as keepReferences
	keepReferences
	dropReferences
	onlyAcknowledged
)

// take reads the policy, unless there is one already.
func (p *policy) take(word []byte) bool {
	for i, name := range [...]string{"KEEPREF", "DELREF", "ACKED"} {
		if *p == noPolicy && command.Is(word, name) {
			*p = keepReferences + policy(i)
			return true
		}
	}
	return false
}

func (s source) pendingAnywhere(id stream.ID) bool {
	return slices.ContainsFunc(s.stream.Groups(), func(g *stream.Group) bool {
		_, pending := g.Pending(id)
		return pending
	})
}

func (s source) unread(id stream.ID) bool {
	return slices.ContainsFunc(s.stream.Groups(), func(g *stream.Group) bool { return g.LastID.Less(id) })
}

func (s source) forgetEverywhere(c *command.Call, id stream.ID) {
	for _, s.group = range s.stream.Groups() {
		s.forget(c, id)
	}
}

// The replies of XDELEX and XACKDEL for one ID.
const (
	noSuchEntry     = -1
	entryDeleted    = 1
	stillReferenced = 2
)

func (s source) remove(c *command.Call, id stream.ID, p policy) (outcome int64) {
	_, exists := s.stream.Get(id)
	switch {
	case p == onlyAcknowledged && (s.pendingAnywhere(id) || exists && s.unread(id)):
		return stillReferenced
	case p == dropReferences:
		s.forgetEverywhere(c, id)
	}
	if !s.stream.Delete(id) {
		return noSuchEntry
	}
	withID(c.Emit("XDEL").Arg(s.key), id).End()
	return entryDeleted
}

// takeIDs reads "IDS count id..." at the start of args, which has at least two words. If ok is false, it has replied.
func takeIDs(c *command.Call, args [][]byte) (ids [][]byte, ok bool) {
	count, ok := c.IntIn(args[1], 1, math.MaxInt64, "ERR Number of IDs must be a positive integer")
	if !ok {
		return nil, false
	}
	if count > int64(len(args[2:])) {
		c.Out.Error("ERR The `numids` parameter must match the number of arguments")
		return nil, false
	}
	return args[2 : 2+count], checkIDs(c, args[2:2+count])
}

// parseIDsAndOptions reads a list of IDs among options. option returns how many arguments it used, or 0.
func parseIDsAndOptions(c *command.Call, args [][]byte, option func(args [][]byte) int) (ids [][]byte, ok bool) {
	for used := 0; len(args) > 0; args = args[used:] {
		if ids == nil && len(args) > 1 && command.Is(args[0], "IDS") {
			if ids, ok = takeIDs(c, args); !ok {
				return nil, false
			}
			used = 2 + len(ids)
		} else if used = option(args); used == 0 {
			break
		}
	}
	if ok = ids != nil && len(args) == 0; !ok {
		c.Out.Error(command.ErrSyntax)
	}
	return ids, ok
}

// removeListed is XDELEX and, with the name of the group that acknowledges the entries, XACKDEL.
func removeListed(c *command.Call, args [][]byte, acknowledges bool) {
	var p policy
	ids, ok := parseIDsAndOptions(c, args, func(args [][]byte) int {
		if p.take(args[0]) {
			return 1
		}
		return 0
	})
	if !ok {
		return
	}
	s := source{key: c.Args[1]}
	if s.stream, ok = openToWrite(c, s.key); !ok {
		return
	}
	length := 0
	if s.stream != nil {
		length, s.group = s.stream.Len(), s.stream.Group(c.Args[2])
	}
	c.Out.Array(len(ids))
	for _, arg := range ids {
		switch id, _ := scanID(arg, 0); {
		case s.stream == nil, acknowledges && (s.group == nil || !s.forget(c, id)):
			c.Out.Int(noSuchEntry)
		case acknowledges: // an entry that was deleted earlier counts too
			c.Out.Int(max(s.remove(c, id, p), entryDeleted))
		default:
			c.Out.Int(s.remove(c, id, p))
		}
	}
	if s.stream != nil && s.stream.Len() < length {
		c.Changed(s.key, command.StreamEvents, "xdel")
	}
}

func xdelex(c *command.Call)  { removeListed(c, c.Args[2:], false) }
func xackdel(c *command.Call) { removeListed(c, c.Args[3:], true) }

// heedsGroups reports whether the trim has to go entry by entry.
func (t *trimming) heedsGroups(s *stream.Stream) bool {
	return t.wanted && t.policy > keepReferences && len(s.Groups()) > 0
}

// victims lists the entries to trim, of which the first leading have no survivor before them.
func (t *trimming) victims(s source) (ids []stream.ID, leading int) {
	var seen int64
	for m := range s.stream.Range(stream.ID{}, stream.MaxID) {
		enough := t.ByID && !m.ID.Less(t.MinID) || !t.ByID && int64(s.stream.Len()-len(ids)) <= t.MaxLen
		if enough || t.Limit > 0 && seen == t.Limit || t.policy == onlyAcknowledged && s.unread(m.ID) {
			break
		}
		if seen++; t.policy == onlyAcknowledged && s.pendingAnywhere(m.ID) {
			continue
		}
		if ids = append(ids, m.ID); int64(len(ids)) == seen {
			leading++
		}
	}
	return ids, leading
}

// trimEach trims, logs that, and returns how many entries went.
func (t *trimming) trimEach(c *command.Call, s source) int {
	ids, leading := t.victims(s)
	for _, id := range ids {
		s.forgetEverywhere(c, id)
	}
	if leading > 0 {
		s.stream.Trim(stream.Trim{MaxLen: int64(s.stream.Len() - leading)})
		withLength(c.Emit("XTRIM").Arg(s.key), s.stream).End()
	}
	for _, id := range ids[leading:] {
		s.remove(c, id, keepReferences)
	}
	return len(ids)
}
