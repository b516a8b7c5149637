package streams

import (
	"math"

	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

const errKeyNeeded = "ERR The XGROUP subcommand requires the key to exist. " +
	"Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically."

type groupOptions struct {
	makeStream  bool
	entriesRead int64
}

func parseGroupOptions(c *command.Call, creating bool) (o groupOptions, ok bool) {
	o.entriesRead, ok = stream.Unknown, true
	for i := 5; ok && i < len(c.Args); i++ {
		switch {
		case creating && command.Is(c.Args[i], "MKSTREAM"):
			o.makeStream = true
		case command.Is(c.Args[i], "ENTRIESREAD") && i+1 < len(c.Args):
			i++
			o.entriesRead, ok = c.IntBetween(c.Args[i], stream.Unknown, math.MaxInt64, "ERR value for ENTRIESREAD must be positive or -1")
		default:
			c.SubcommandSyntax()
			ok = false
		}
	}
	return o, ok
}

// existingStream opens the key of an XGROUP subcommand, or replies with an error and returns nil.
func existingStream(c *command.Call) *stream.Stream {
	s, ok := openToWrite(c, c.Args[2])
	if ok && s == nil {
		c.Out.Error(errKeyNeeded)
	}
	return s
}

// existingGroup finds the group of an XGROUP or XINFO subcommand, or returns nil once there has been an error.
func existingGroup(c *command.Call, s *stream.Stream) *stream.Group {
	g := groupOf(s, c.Args[3])
	if s != nil && g == nil {
		c.Out.Error("NOGROUP No such consumer group '" + string(c.Args[3]) + "' for key name '" + string(c.Args[2]) + "'")
	}
	return g
}

func createGroup(c *command.Call) {
	const maxArgs = 8
	o, ok := parseGroupOptions(c, true)
	if !ok {
		return
	}
	key := c.Args[2]
	s, ok := openToWrite(c, key)
	var id stream.ID
	switch {
	case !ok:
	case s == nil && !o.makeStream:
		c.Out.Error(errKeyNeeded)
		return
	case len(c.Args) > maxArgs:
		c.SubcommandSyntax()
		return
	case string(c.Args[4]) != "$":
		id, ok = parseID(c, c.Args[4])
	case s != nil:
		id = s.LastID
	}
	if !ok {
		return
	}
	if s == nil {
		s = create(c, key)
		c.Changed(key, command.StreamEvents, "")
	}
	if s.CreateGroup(c.Args[3], id, o.entriesRead) == nil {
		c.Out.Error("BUSYGROUP Consumer Group name already exists")
		return
	}
	noted(c, key, "xgroup-create")
	c.Out.OK()
}

func setGroupID(c *command.Call) {
	const maxArgs = 7
	o, ok := parseGroupOptions(c, false)
	if !ok {
		return
	}
	s := existingStream(c)
	g := existingGroup(c, s)
	if g == nil {
		return
	}
	if len(c.Args) > maxArgs {
		c.SubcommandSyntax()
		return
	}
	var id stream.ID
	switch string(c.Args[4]) {
	case "-":
	case "+":
		id = stream.MaxID
	case "$":
		id = s.LastID
	default:
		if id, ok = parseID(c, c.Args[4]); !ok {
			return
		}
	}
	g.LastID, g.EntriesRead = id, o.entriesRead
	noted(c, c.Args[2], "xgroup-setid")
	c.Out.OK()
}

func destroyGroup(c *command.Call) {
	switch s := existingStream(c); {
	case s == nil:
	case s.DestroyGroup(c.Args[3]):
		noted(c, c.Args[2], "xgroup-destroy")
		c.Host.Signal(c.DB, c.Args[2]) // its blocked readers get NOGROUP
		c.Out.Int(1)
	default:
		c.Out.Int(0)
	}
}

func createConsumer(c *command.Call) {
	g := existingGroup(c, existingStream(c))
	if g == nil {
		return
	}
	if _, created := g.EnsureConsumer(c.Args[4], c.Now); !created {
		c.Out.Int(0)
		return
	}
	noted(c, c.Args[2], "xgroup-createconsumer")
	c.Out.Int(1)
}

func deleteConsumer(c *command.Call) {
	g := existingGroup(c, existingStream(c))
	if g == nil {
		return
	}
	consumer := g.Consumer(c.Args[4])
	if consumer == nil {
		c.Out.Int(0)
		return
	}
	c.Out.Int(int64(consumer.PendingLen()))
	g.DeleteConsumer(consumer)
	noted(c, c.Args[2], "xgroup-delconsumer")
}

func groupHelp(c *command.Call) {
	c.Out.Help(
		"XGROUP <subcommand> [<arg> ...]. Subcommands are:",
		"CREATE <key> <group> <id|$> [MKSTREAM] [ENTRIESREAD <n>]",
		"    Add a group that reads what follows <id>. MKSTREAM creates a missing stream.",
		"CREATECONSUMER <key> <group> <consumer>",
		"    Add a consumer.",
		"DELCONSUMER <key> <group> <consumer>",
		"    Remove a consumer and its pending entries.",
		"DESTROY <key> <group>",
		"    Remove a group.",
		"SETID <key> <group> <id|$> [ENTRIESREAD <n>]",
		"    Make the group read what follows <id>.",
		"HELP",
		"    Show this text.",
	)
}
