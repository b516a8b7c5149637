package streams

import (
	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

// describedStream opens the key of an XINFO subcommand, or replies with an error and returns nil.
func describedStream(c *command.Call) *stream.Stream {
	s, ok := openToRead(c, c.Args[2])
	if ok && s == nil {
		c.Out.Error(command.ErrNoSuchKey)
	}
	return s
}

func intField[N int | int64](c *command.Call, name string, n N) {
	c.Out.BulkString(name)
	c.Out.Int(int64(n))
}

func optionalField(c *command.Call, name string, n int64, known bool) {
	if c.Out.BulkString(name); known {
		c.Out.Int(n)
	} else {
		c.Out.Null()
	}
}

func idField(c *command.Call, name string, id stream.ID) {
	c.Out.BulkString(name)
	replyID(c, id)
}

func nameField(c *command.Call, name string) {
	c.Out.BulkString("name")
	c.Out.BulkString(name)
}

func messageField(c *command.Call, name string, m stream.Message, exists bool) {
	if c.Out.BulkString(name); exists {
		replyMessage(c, m)
	} else {
		c.Out.Null()
	}
}

// progressFields writes three fields.
func progressFields(c *command.Call, g *stream.Group) {
	idField(c, "last-delivered-id", g.LastID)
	optionalField(c, "entries-read", g.EntriesRead, g.EntriesRead != stream.Unknown)
	lag, known := g.Lag()
	optionalField(c, "lag", lag, known)
}

// beginStreamInfo opens a map, and writes all but the caller's own fields.
func beginStreamInfo(c *command.Call, s *stream.Stream, ownFields int) {
	const common, forProducers = 7, 6
	all := s.Producers()
	if all == nil {
		c.Out.Map(ownFields + common)
	} else {
		c.Out.Map(ownFields + common + forProducers)
	}
	first, _ := s.First()
	intField(c, "length", s.Len())
	intField(c, "radix-tree-keys", s.Nodes())
	intField(c, "radix-tree-nodes", s.Nodes()+1)
	idField(c, "last-generated-id", s.LastID)
	idField(c, "max-deleted-entry-id", s.MaxDeletedID)
	intField(c, "entries-added", s.EntriesAdded)
	idField(c, "recorded-first-entry-id", first.ID)
	if all != nil {
		producers, writes := all.Len()
		intField(c, "idmp-duration", int64(all.Seconds))
		intField(c, "idmp-maxsize", int64(all.PerProducer))
		intField(c, "pids-tracked", producers)
		intField(c, "iids-tracked", writes)
		intField(c, "iids-added", all.Added)
		intField(c, "iids-duplicates", all.Duplicates)
	}
}

func streamInfo(c *command.Call) {
	const defaultLimit = 10
	s := describedStream(c)
	switch args := c.Args[3:]; {
	case s == nil:
	case len(args) == 0:
		replyBrief(c, s)
	case len(args) == 1 && command.Is(args[0], "FULL"):
		replyFull(c, s, defaultLimit)
	case len(args) == 3 && command.Is(args[0], "FULL") && command.Is(args[1], "COUNT"):
		switch limit, ok := c.Int(args[2]); {
		case !ok:
		case limit < 0:
			replyFull(c, s, defaultLimit)
		case limit == 0:
			replyFull(c, s, unlimited)
		default:
			replyFull(c, s, limit)
		}
	default:
		c.SubcommandSyntax()
	}
}

func replyBrief(c *command.Call, s *stream.Stream) {
	beginStreamInfo(c, s, 3)
	intField(c, "groups", len(s.Groups()))
	first, exists := s.First()
	messageField(c, "first-entry", first, exists)
	last, exists := s.Last()
	messageField(c, "last-entry", last, exists)
}

func replyFull(c *command.Call, s *stream.Stream, limit int64) {
	beginStreamInfo(c, s, 2)
	c.Out.BulkString("entries")
	replyRange(c, s, stream.ID{}, stream.MaxID, limit)
	c.Out.BulkString("groups")
	c.Out.Array(len(s.Groups()))
	for _, g := range s.Groups() {
		c.Out.Map(7)
		nameField(c, g.Name)
		progressFields(c, g)
		intField(c, "pel-count", g.PendingLen())
		pendingField(c, g, nil, limit)
		c.Out.BulkString("consumers")
		c.Out.Array(len(g.Members()))
		for _, consumer := range g.Members() {
			c.Out.Map(5)
			nameField(c, consumer.Name)
			intField(c, "seen-time", consumer.SeenTime)
			intField(c, "active-time", consumer.ActiveTime)
			intField(c, "pel-count", consumer.PendingLen())
			pendingField(c, g, consumer, limit)
		}
	}
}

// pendingField lists owner's pending entries or, with their consumers' names, the group's.
func pendingField(c *command.Call, g *stream.Group, owner *stream.Consumer, limit int64) {
	c.Out.BulkString("pending")
	out := beginListing(c, limit)
	for d := range g.PendingFrom(stream.ID{}, owner) {
		if owner == nil {
			c.Out.Array(4)
			replyID(c, d.ID)
			replyOwner(c, d)
		} else {
			c.Out.Array(3)
			replyID(c, d.ID)
		}
		c.Out.Int(d.Time)
		if c.Out.Int(d.Count); out.full() {
			break
		}
	}
	out.end(c)
}

func groupsInfo(c *command.Call) {
	s := describedStream(c)
	if s == nil {
		return
	}
	c.Out.Array(len(s.Groups()))
	for _, g := range s.Groups() {
		c.Out.Map(6)
		nameField(c, g.Name)
		intField(c, "consumers", len(g.Members()))
		intField(c, "pending", g.PendingLen())
		progressFields(c, g)
	}
}

func consumersInfo(c *command.Call) {
	g := existingGroup(c, describedStream(c))
	if g == nil {
		return
	}
	c.Out.Array(len(g.Members()))
	for _, consumer := range g.Members() {
		inactive := int64(stream.Unknown)
		if consumer.ActiveTime != stream.Unknown {
			inactive = max(c.Now-consumer.ActiveTime, 0)
		}
		c.Out.Map(4)
		nameField(c, consumer.Name)
		intField(c, "pending", consumer.PendingLen())
		intField(c, "idle", max(c.Now-consumer.SeenTime, 0))
		intField(c, "inactive", inactive)
	}
}

func infoHelp(c *command.Call) {
	c.Out.Help(
		"XINFO <subcommand> [<arg> ...]. Subcommands are:",
		"CONSUMERS <key> <group>",
		"    Describe a group's consumers.",
		"GROUPS <key>",
		"    Describe a stream's groups.",
		"STREAM <key> [FULL [COUNT <n>]]",
		"    Describe a stream. FULL adds its entries, groups and pending lists, <n> of each.",
		"HELP",
		"    Show this text.",
	)
}
