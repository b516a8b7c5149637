package differential

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
)

const (
	stepsPerRound         = 250
	conversationsPerRound = 25
	pipelineDepth         = 25
	maxFindings           = 12
	// callInScript runs a command from Lua.
	callInScript = "return redis.pcall(unpack(ARGV))"
)

// firstKeys start each round, so that every command meets every type.
var firstKeys = []string{"SET string1 10", "RPUSH list1 a b c", "SADD set1 a b 1", "ZADD zset1 1 a 2 b", "HSET hash1 a 1 b x", "XADD stream1 1-1 a b"}

// side is one of the servers under comparison.
type side struct {
	node *testkit.Node
	// client runs the steps; admin, always in RESP2, does the rest.
	client, admin *testkit.Client
	defaults      []string
	// disguise, which a cluster has, takes its addresses out of a reply.
	disguise func(resp.Value) resp.Value
}

func newSide(node *testkit.Node, f *family, protocol int) *side {
	s := &side{node: node, client: node.Dial(), admin: node.Dial()}
	s.client.Do("HELLO", strconv.Itoa(protocol))
	for pair := range slices.Chunk(f.Config, 2) {
		s.defaults = append(s.defaults, s.admin.Do("CONFIG", "GET", pair[0]).Texts()...)
	}
	return s
}

func (s *side) configure(pairs []string) {
	for pair := range slices.Chunk(pairs, 2) {
		Expect(s.admin.Do("CONFIG", "SET", pair[0], pair[1]).String()).To(Equal("+OK"))
	}
}

func (s *side) reset() {
	lines := append([]string{"FLUSHALL", "FUNCTION FLUSH", "SCRIPT FLUSH", "SELECT 0"}, firstKeys...)
	for _, line := range firstKeys {
		if s.disguise != nil {
			lines = append(lines, strings.Replace(line, " ", " "+homeTag, 1))
		}
	}
	s.client.SendRaw(strings.Join(lines, "\r\n") + "\r\n")
	for range lines {
		s.client.Receive()
	}
}

func (s *side) shown(reply resp.Value) resp.Value {
	if s.disguise == nil {
		return reply
	}
	return s.disguise(reply)
}

// route is how a command reaches its handler.
type route string

const (
	direct        route = ""
	inTransaction route = " (in MULTI)"
	inScript      route = " (from Lua)"
)

func chooseRoute(g *generator, s step, commands catalog) route {
	switch luck := g.IntN(20); {
	case luck == 0 || commands.has(s.args, "blocking"):
		// Nothing blocks in a transaction.
		return inTransaction
	case luck == 1 && s.Normalize == nil && s.Same == nil && s.Mirror == nil && !commands.has(s.args, "noscript"):
		return inScript
	}
	return direct
}

// call is a step on its route.
type call struct {
	step
	via route
}

func (c call) String() string { return render(c.args) + string(c.via) }

func (c call) appendTo(wire []byte) []byte {
	switch c.via {
	case inScript:
		return resp.AppendCommand(wire, append([]string{"EVAL", callInScript, "0"}, c.args...)...)
	case inTransaction:
		return append(resp.AppendCommand(append(wire, "MULTI\r\n"...), c.args...), "EXEC\r\n"...)
	}
	return resp.AppendCommand(wire, c.args...)
}

// nextCalls returns a pipeline of at most limit calls. One with a Mirror ends it, since Redis's part then depends on Picket's reply.
func (f *family) nextCalls(g *generator, commands catalog, limit int) (calls []call) {
	inFlight = ""
	for len(calls) < min(limit, pipelineDepth) && (calls == nil || calls[len(calls)-1].Mirror == nil) {
		s := f.next(g, commands)
		calls = append(calls, call{s, chooseRoute(g, s, commands)})
		inFlight += calls[len(calls)-1].String() + "; "
	}
	return calls
}

// do pipelines calls, and returns a reply for each.
func (s *side) do(calls ...call) (replies []resp.Value) {
	var wire []byte
	for _, c := range calls {
		wire = c.appendTo(wire)
	}
	s.client.SendRaw(string(wire))
	for _, c := range calls {
		reply := s.client.Receive()
		if c.via == inTransaction {
			reply = s.client.Receive()
			if results := s.client.Receive(); len(results.Items) == 1 {
				reply = results.Items[0]
			}
		}
		replies = append(replies, s.shown(reply))
	}
	return replies
}

// converse pipelines commands on a new connection, and returns all that comes back.
func (s *side) converse(steps []step, protocol int) (replies []resp.Value) {
	c := s.node.Dial()
	defer c.Close()
	c.Do("HELLO", strconv.Itoa(protocol))
	var request []byte
	for _, one := range steps {
		request = resp.AppendCommand(request, one.args...)
	}
	// Redis does not close after a QUIT that gets no reply.
	c.SendRaw(string(request) + "CLIENT REPLY ON\r\nQUIT\r\n")
	for {
		reply, err := c.TryReceive(testkit.Patience)
		if err != nil {
			return replies
		}
		replies = append(replies, s.shown(reply))
	}
}

// comparison runs one family on both servers.
type comparison struct {
	*generator
	family        *family
	protocol      int
	commands      catalog
	picket, redis *side
	// history is the round so far.
	history []string
	// findings has the first difference of each command.
	findings map[string]string
}

func (c *comparison) run(rounds int) {
	for round := 0; round < rounds && len(c.findings) < maxFindings; round++ {
		for _, s := range []*side{c.picket, c.redis} {
			s.configure([][]string{s.defaults, c.family.Config}[round%2])
		}
		c.reset()
		if c.family.Conversation {
			for range conversationsPerRound {
				c.conversation()
			}
		} else {
			for left := stepsPerRound; left > 0; {
				left -= c.pipeline(left)
			}
		}
		for name, difference := range readDataset(c.picket.admin).differences(readDataset(c.redis.admin), testkit.Patience) {
			_, key, _ := strings.Cut(name, " ")
			c.report("data in "+name, difference, []string{strings.Trim(key, `"`)})
		}
	}
	c.picket.configure(c.picket.defaults)
	c.redis.configure(c.redis.defaults)
}

func (c *comparison) reset() {
	c.history = nil
	c.picket.reset()
	c.redis.reset()
}

// pipeline runs some calls on both servers, and returns how many it has compared. Those after the data has diverged do not count.
func (c *comparison) pipeline(limit int) int {
	calls := c.family.nextCalls(c.generator, c.commands, limit)
	got, theirs := c.picket.do(calls...), slices.Clone(calls)
	last := len(calls) - 1
	mirrored := calls[last].Mirror != nil && got[last].Kind != resp.Error
	if mirrored {
		theirs = theirs[:last]
		if equivalent := calls[last].Mirror(calls[last].args, got[last]); equivalent != nil {
			theirs = append(theirs, call{step: step{args: equivalent}})
		}
	}
	want := c.redis.do(theirs...)
	for i, one := range calls {
		if c.history = append(c.history, one.String()); mirrored && i == last {
			break
		}
		ok, diverges := one.agree(got[i], want[i])
		if !ok {
			name, _ := c.commands.name(one.args)
			c.report(name, fmt.Sprintf("%s\n  picket %s\n   redis %s", one, brief(got[i]), brief(want[i])), one.args[1:])
		}
		if diverges {
			c.reset()
			return i + 1
		}
	}
	return len(calls)
}

// inFlight is the latest pipeline, to name if a server dies or hangs.
var inFlight string

func (c *comparison) conversation() {
	var steps []step
	var lines []string
	for range 1 + c.IntN(10) {
		s := c.family.next(c.generator, c.commands)
		steps, lines = append(steps, s), append(lines, render(s.args))
	}
	inFlight = strings.Join(lines, "; ")
	got, want := array(c.picket.converse(steps, c.protocol)...), array(c.redis.converse(steps, c.protocol)...)
	// Replies cannot be told apart by command, so each form's Normalize sees all of them.
	for _, s := range steps {
		if s.Normalize != nil {
			got, want = s.Normalize(got), s.Normalize(want)
		}
	}
	if same(got, want) {
		return
	}
	at := 0
	for at < min(len(got.Items), len(want.Items)) && same(got.Items[at], want.Items[at]) {
		at++
	}
	got.Items, want.Items = got.Items[at:], want.Items[at:]
	c.report(fmt.Sprintf("%.40s", brief(want)), fmt.Sprintf("%s\n  from reply %d\n  picket %s\n   redis %s", inFlight, at+1, brief(got), brief(want)), nil)
	c.reset()
}

// report keeps a finding, with the latest commands that named the same keys.
func (c *comparison) report(subject, text string, args []string) {
	const context = 8
	if _, known := c.findings[subject]; known {
		return
	}
	var related []string
	for _, line := range c.history {
		if slices.ContainsFunc(args, func(arg string) bool { return looksLikeKey(arg) && strings.Contains(line, " "+arg) }) {
			related = append(related, "\n    "+line)
		}
	}
	if len(related) > 1 {
		text += "\n  on those keys:" + strings.Join(related[max(len(related)-context, 0):], "")
	}
	c.findings[subject] = text
}

func looksLikeKey(arg string) bool {
	stem := strings.TrimRight(arg, "123")
	return len(stem) > 2 && len(stem) == len(arg)-1
}

func describe(findings map[string]string) string {
	var text strings.Builder
	for _, subject := range slices.Sorted(maps.Keys(findings)) {
		fmt.Fprintf(&text, "\n== %s: %s\n", subject, findings[subject])
	}
	return text.String()
}

// render spells a command as redis-cli reads it.
func render(args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = string(resp.AppendQuoted(nil, []byte(arg)))
		if arg != "" && len(words[i]) == len(arg)+2 && !strings.ContainsAny(arg, " '") {
			words[i] = arg
		}
	}
	return strings.Join(words, " ")
}
