package cluster

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"picket/internal/resp"
	"picket/internal/shard"
	"picket/internal/slots"
	"picket/server/internal/command"
	"picket/server/internal/family/scripting"
	"picket/server/internal/keyspace"
)

// importer is the target's side of one attempt, up to its end mark.
type importer struct {
	// client is the source's connection.
	client int64
	// unparsed is the start of a command whose rest is in later parts.
	unparsed []byte
	parser   resp.Parser
	// loggedAt is where the journal stood after the last part.
	loggedAt int64

	call command.Call
	out  resp.Writer
	args [][]byte
	refs []command.KeyRef
}

// unseen is the command.Host of imported commands. They are logged as they came, and nobody is told of their keys.
type unseen struct{ effects resp.Writer }

func (h *unseen) Log(int) *resp.Writer {
	h.effects.Rewind(0)
	return &h.effects
}

func (*unseen) Touched(int, []byte)                        {}
func (*unseen) Signal(int, []byte)                         {}
func (*unseen) Notify(int, command.Events, string, []byte) {}
func (*unseen) Expire(int, []byte)                         {}
func (*unseen) Block(command.Wait) bool                    { return false }

func (c *Cluster) endImport(attempt slots.ID) {
	delete(c.importers, attempt)
	c.shard.Stop(attempt)
}

// room returns the memory that is left, or -1 if there is no limit.
func (c *Cluster) room() int64 {
	if limit := c.host.Config().Maxmemory; limit > 0 {
		return max(limit-c.host.Memory(), 0)
	}
	return -1
}

// offer is OFFER <Offer> <library>...
func (c *Cluster) offer(call *command.Call) {
	o, ok := decode[shard.Offer](call, 2)
	if !ok {
		return
	}
	if !c.active {
		call.Out.Error(ErrDisabled)
		return
	}
	welcome, err := c.shard.Accept(c.host.Now(), o)
	if failed(call, err) {
		return
	}
	if failed(call, c.addLibraries(call.Args[3:])) {
		c.endImport(o.Attempt)
		return
	}
	c.importers[o.Attempt] = &importer{client: c.host.Client().ID, parser: resp.Parser{MaxBulk: keyspace.MaxBytes}, call: command.Call{Host: &unseen{}}}
	call.Out.Array(2)
	call.Out.BulkString(slots.Encode(welcome))
	call.Out.Int(c.room())
}

// addLibraries loads those that this shard lacks, or none if one clashes with its own.
func (c *Cluster) addLibraries(codes [][]byte) error {
	libraries := c.host.Data().Functions
	var lacking []string
	for _, code := range codes {
		if !slices.Contains(scripting.Sources(libraries), string(code)) {
			lacking = append(lacking, string(code))
		}
	}
	if _, err := libraries.Load(lacking, false, 0); err != nil {
		return errors.New("ERR The shards' functions clash; load the same on both. On the target: " + strings.TrimPrefix(err.Error(), "ERR "))
	}
	for _, code := range lacking {
		c.log(resp.AppendCommand(nil, "FUNCTION", "LOAD", code), 1)
	}
	return nil
}

// importerOf returns the importer and the slots of the attempt that a call names, or replies that it has ended.
func (c *Cluster) importerOf(call *command.Call) (im *importer, set *slots.Set, ok bool) {
	attempt := slots.ID(call.Args[2])
	if im = c.importers[attempt]; im == nil || im.client != c.host.Client().ID {
		call.Out.Error("TRYAGAIN This connection has no such import")
		return nil, nil, false
	}
	set, err := c.shard.Receives(c.host.Now(), attempt)
	if failed(call, err) {
		c.endImport(attempt)
	}
	return im, set, err == nil
}

// data is DATA <attempt> <bytes of commands>. It is answered once the group has committed the part before, which paces the source.
func (c *Cluster) data(call *command.Call) {
	im, set, ok := c.importerOf(call)
	if !ok {
		return
	}
	if failed(call, c.apply(im, set, call.Args[3])) {
		c.endImport(slots.ID(call.Args[2]))
		return
	}
	host, before := (*shardHost)(c), im.loggedAt
	if len(call.Args[3]) > 0 {
		im.loggedAt = host.Insist()
	}
	c.replyWhen(call, func() bool { return host.Committed() >= before }, (*resp.Writer).OK)
}

func (c *Cluster) apply(im *importer, set *slots.Set, part []byte) error {
	im.unparsed = append(im.unparsed, part...)
	for rest := im.unparsed; ; {
		var size int
		var err error
		if im.args, size, err = im.parser.Parse(rest, im.args[:0]); err != nil {
			return fmt.Errorf("ERR The import is malformed: %w", err)
		} else if size == 0 {
			if len(rest) < len(im.unparsed) {
				im.unparsed = im.unparsed[:copy(im.unparsed, rest)]
			}
			break
		}
		if err := c.run(im, set); err != nil {
			return err
		}
		c.log(rest[:size], im.call.Changes)
		rest = rest[size:]
	}
	if c.room() == 0 {
		return errors.New("ERR The target lacks the memory: the import has taken it over its maxmemory")
	}
	return nil
}

// run applies one command as a replica would.
func (c *Cluster) run(im *importer, set *slots.Set) error {
	args := im.args
	spec := c.host.Spec(args)
	if spec == nil || !spec.Flags.Has(command.Write|command.MayReplicate) || spec.Flags.Has(command.RunsScript|command.Exports) {
		return errors.New("ERR The import has a command that this node cannot apply; upgrade the target")
	}
	im.refs = spec.AppendKeys(im.refs[:0], args)
	if len(im.refs) == 0 || slices.ContainsFunc(im.refs, func(ref command.KeyRef) bool { return !set.Has(slots.Of(args[ref.Index])) }) {
		return fmt.Errorf("ERR The import has a %s that is not for its slots", strings.ToUpper(spec.Name))
	}
	base, call := c.host.Call(0), &im.call
	im.out.Rewind(0)
	call.Name, call.Args, call.Out, call.Now, call.Expiry = spec.Name, args, &im.out, base.Now, command.KeepExpired
	call.Limits, call.Keyspace, call.Stats, call.Changes = base.Limits, base.Keyspace, new(command.Stats), 0
	spec.Run(call)
	call.Keyspace.Settle()
	if reply := im.out.Buf; len(reply) > 0 && reply[0] == '-' {
		return fmt.Errorf("ERR %s failed on the target: %s", strings.ToUpper(spec.Name), strings.TrimSpace(string(reply[1:])))
	}
	return nil
}

// end is END <attempt> <library>... It is answered once the group has committed that it is ready.
func (c *Cluster) end(call *command.Call) {
	im, _, ok := c.importerOf(call)
	if !ok {
		return
	}
	attempt, err := slots.ID(call.Args[2]), c.addLibraries(call.Args[3:])
	if len(im.unparsed) > 0 {
		err = errors.New("ERR The import ends in the middle of a command")
	}
	if err == nil {
		err = c.shard.Complete(c.host.Now(), attempt)
	}
	if c.endImport(attempt); !failed(call, err) {
		c.replyWhen(call, func() bool { return c.shard.IsReady(attempt) }, (*resp.Writer).OK)
	}
}
