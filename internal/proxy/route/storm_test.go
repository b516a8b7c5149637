package route_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/proxy/frames"
	"picket/internal/proxy/route"
	"picket/internal/resp"
	"picket/internal/testkit"
)

var stormKeys = []string{"a", "b", "c", "d"}

// model is a cluster in which every write appends its number to a key, and a read counts them.
type model struct {
	data map[string][]string
	// owners has "" for a key that is on its way. hints are what nodes say of keys that they do not serve.
	owners, hints map[string]string
}

// node is its side of one link.
type node struct {
	*model
	shard          string
	in, out        []byte
	txn            [][]string
	inTxn, spoiled bool
	gone           bool
}

func (n *node) step() {
	var parser resp.Parser
	if args, size, _ := parser.Parse(n.in, nil); size > 0 && !n.gone {
		words := values(n.in[:size])[0].Texts()
		n.in, n.out = n.in[size:], append(n.out, n.run(words[:len(args)])+"\r\n"...)
	}
}

func (n *node) refusal(key string) string {
	switch {
	case n.owners[key] == n.shard:
		return ""
	case n.hints[key] == n.shard:
		return "-CLUSTERDOWN not yet"
	}
	return moved(key, n.hints[key])
}

func (n *node) run(args []string) string {
	switch args[0] {
	case "HELLO", "PROXIED":
		return ":5"
	case "MULTI":
		n.inTxn = true
		return "+OK"
	case "EXEC", "DISCARD":
		queued, spoiled := n.txn, n.spoiled
		switch n.txn, n.inTxn, n.spoiled = nil, false, false; {
		case args[0] == "DISCARD":
			return "+OK"
		case spoiled:
			return "-EXECABORT no"
		case n.refusal(queued[0][1]) != "":
			return n.refusal(queued[0][1])
		}
		return "*2\r\n" + n.run(queued[0]) + "\r\n" + n.run(queued[1])
	case "GET": // without a key, from a lane that spoils a transaction again
		n.spoiled = true
		return "-ERR arity"
	case "EVAL":
		args = append([]string{args[1]}, args[3:]...)
	}
	key := args[1]
	switch {
	case n.refusal(key) != "":
		n.spoiled = n.inTxn
		return n.refusal(key)
	case n.inTxn:
		n.txn = append(n.txn, args)
		return "+QUEUED"
	case args[0] == "MGET":
		return fmt.Sprintf("*%d%s", len(args)-1, strings.Repeat(fmt.Sprint("\r\n:", len(n.data[key])), len(args)-1))
	case args[0] == "W":
		n.data[key] = append(n.data[key], args[2])
	}
	return "+OK"
}

func randomScript(r *rand.Rand, scripts bool) (lines []string) {
	for len(lines) < 40 {
		key, n := stormKeys[r.IntN(len(stormKeys))], len(lines)
		switch choice := r.IntN(7); {
		case choice == 0:
			lines = append(lines, fmt.Sprint("MGET ", key, " ", stormKeys[r.IntN(len(stormKeys))]))
		case choice == 1:
			lines = append(lines, "MULTI", fmt.Sprint("W ", key, " ", n+1), fmt.Sprint("W ", key, " ", n+2), "EXEC")
		case choice == 2 && scripts:
			lines = append(lines, fmt.Sprint("EVAL W 1 ", key, " ", n))
		default:
			lines = append(lines, fmt.Sprint("W ", key, " ", n))
		}
	}
	return lines
}

// storm plays a script, with bytes moving in random pieces, and slots and primaries changing at random moments.
// If it is wild, nodes also crash, and slots come back to where they were.
func storm(r *rand.Rand, lines []string, wild bool) (replies []resp.Value, data map[string][]string) {
	s, nodes := newStory(), map[*route.Lane]*node{}
	m := &model{data: map[string][]string{}, owners: map[string]string{"a": "2", "b": "0", "c": "1", "d": "2"}, hints: map[string]string{}}
	for key, owner := range m.owners {
		m.hints[key] = owner
	}
	nodes[s.lane("0")] = &node{model: m, shard: "0"}
	var input, output []byte
	for _, line := range lines {
		input = append(input, frames.Command(strings.Fields(line)...)...)
	}
	piece := func(data []byte) []byte { return data[:min(len(data), r.IntN(120))] }
	moves := map[string]uint64{}
	for turn := 0; turn%64 != 0 || len(values(output)) < len(lines); turn++ {
		if done, _ := s.client.Done(); done {
			break
		}
		if turn > 1e6 {
			Fail("the router is stuck")
		}
		key, l := stormKeys[r.IntN(len(stormKeys))], s.Lanes()[r.IntN(len(s.Lanes()))]
		switch n, choice := nodes[l], r.IntN(300); {
		case choice < 20:
			part := piece(input)
			s.client.FromClient(part, s.now)
			input = input[len(part):]
		case choice < 22 && m.owners[key] != "" && (wild || moves[key] < 2):
			from, _ := strconv.Atoi(m.owners[key])
			m.owners[key], m.hints[key] = "", shardNames[(from+1)%3]
			moves[key]++
		case choice < 40:
			m.owners[key] = m.hints[key]
		case choice < 44 && moves[key] > 0:
			s.directory.Hear(afterMove(key, m.hints[key], moves[key]+1))
		case choice < 60:
			s.wait(10 * time.Millisecond)
		case n == nil:
			if l.WantsLink() {
				nodes[l] = &node{model: m, shard: l.Shard.Name}
				l.Linked(s.now)
			}
		case l.LinkSpent() || choice == 60 && wild:
			for range r.IntN(5) { // what the node was sent may still run
				n.step()
			}
			delete(nodes, l)
			l.Lost(s.now)
		case choice == 61 && !n.gone:
			n.gone, n.out = true, append(n.out, ">"+array("farewell", "id", "7")[1:]+"\r\n"...)
		case choice < 130:
			part := piece(l.ToNode())
			n.in = append(n.in, part...)
			l.Sent(len(part))
		case choice < 230:
			n.step()
		default:
			part := piece(n.out)
			l.FromNode(part, s.now)
			n.out = n.out[len(part):]
		}
		s.Advance(s.now)
		output = append(output, s.client.ToClient()...)
		if s.client.Wrote(len(s.client.ToClient())); len(s.Lanes()) == 0 {
			break
		}
	}
	return values(output), m.data
}

// audit checks that each key has the acknowledged writes and some uncertain ones, once each, in
// order and with transactions whole, and that each read saw just the writes before it.
func audit(lines []string, replies []resp.Value, data map[string][]string) (failures int, err error) {
	seen := map[string]int{}
	var key string
	var unit []string
	for i, reply := range replies {
		words, failed := strings.Fields(lines[i]), reply.Kind == resp.Error
		if failed {
			failures++
		}
		switch words[0] {
		case "MGET":
			if want := fmt.Sprintf("[:%d :%d]", seen[words[1]], seen[words[2]]); !failed && reply.String() != want {
				return 0, fmt.Errorf("read %d saw %s, not %s", i, reply, want)
			}
		case "W", "EVAL":
			key, unit = words[len(words)-2], append(unit, words[len(words)-1])
		}
		if len(unit) > 0 && reply.Text != "QUEUED" {
			rest := data[key][seen[key]:]
			ran := slices.Equal(unit, rest[:min(len(rest), len(unit))])
			if ran == failed && !strings.HasPrefix(reply.Text, "UNCERTAIN") {
				return 0, fmt.Errorf("%q got %s, and its key goes on with %v", lines[i], reply, rest)
			}
			if ran {
				seen[key] += len(unit)
			}
			unit = nil
		}
	}
	for key, writes := range data {
		if seen[key] < len(writes) {
			return 0, fmt.Errorf("nobody was told of %v", writes[seen[key]:])
		}
	}
	return failures, nil
}

var _ = DescribeTable("In a storm, no write runs twice or out of its key's order", func(wild bool) {
	runs, failures := 150, 0
	if testkit.Soak() {
		runs *= 100
	}
	for run := range runs {
		r := rand.New(rand.NewPCG(testkit.Seed(), uint64(run)))
		lines := randomScript(r, wild)
		replies, data := storm(r, lines, wild)
		n, err := audit(lines, replies, data)
		Expect(err).NotTo(HaveOccurred(), "run %d", run)
		if !wild {
			Expect(replies).To(HaveLen(len(lines)), "run %d was closed", run)
			Expect(n).To(BeZero(), "run %d got %v", run, replies)
		}
		failures += n
	}
	sawErrors := failures > 0
	Expect(sawErrors).To(Equal(wild))
}, Entry("of moves and switchovers", false), Entry("with crashes, scripts and slots that come back", true))
