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
	for _, line := range append([]string{"FLUSHALL", "FUNCTION FLUSH", "SCRIPT FLUSH", "SELECT 0"}, firstKeys...) {
		s.client.Ask(line)
	}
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

func (s *side) do(args []string, via route) resp.Value {
	switch via {
	case inScript:
		return s.client.Do(append([]string{"EVAL", callInScript, "0"}, args...)...)
	case inTransaction:
		s.client.SendRaw("MULTI\r\n" + string(resp.AppendCommand(nil, args...)) + "EXEC\r\n")
		s.client.Receive()
		queued, results := s.client.Receive(), s.client.Receive()
		if len(results.Items) != 1 {
			return queued
		}
		return results.Items[0]
	}
	return s.client.Do(args...)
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
		replies = append(replies, reply)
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
			for range stepsPerRound {
				c.step()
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

func (c *comparison) step() {
	s := c.family.next(c.generator, c.commands)
	via := chooseRoute(c.generator, s, c.commands)
	line := render(s.args) + string(via)
	c.history = append(c.history, line)
	inFlight = line
	got := c.picket.do(s.args, via)
	if s.Mirror != nil && got.Kind != resp.Error {
		if equivalent := s.Mirror(s.args, got); equivalent != nil {
			c.redis.do(equivalent, direct)
		}
		return
	}
	want := c.redis.do(s.args, via)
	ok, diverges := s.agree(got, want)
	if !ok {
		name, _ := c.commands.name(s.args)
		c.report(name, fmt.Sprintf("%s\n  picket %s\n   redis %s", line, brief(got), brief(want)), s.args[1:])
	}
	if diverges {
		c.reset()
	}
}

// inFlight is the latest command, to name if a server dies or hangs.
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
