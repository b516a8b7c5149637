package relay_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
)

// model is a node's side of one link. "W n" appends n to the data, and GET counts it.
type model struct {
	data    *[]string
	in, out []byte
	// db is told by every write, to show that SELECT is restored.
	db      string
	txn     []string
	inTxn   bool
	spoiled bool
	// demoted refuses writes, as a Redis replica does. gone runs nothing more.
	demoted, gone bool
}

func (m *model) write(n string) string {
	*m.data = append(*m.data, m.db+":"+n)
	return ":" + n
}

func (m *model) run(args []string) string {
	switch name := args[0]; {
	case name == "HELLO":
		return asPrimary
	case name == "PROXIED":
		return ":1"
	case name == "SELECT":
		m.db = args[1]
	case name == "MULTI":
		m.inTxn = true
	case name == "DISCARD" || name == "EXEC":
		queued, spoiled := m.txn, m.spoiled
		if m.txn, m.inTxn, m.spoiled = nil, false, false; name == "DISCARD" {
			break
		}
		if spoiled || m.demoted {
			return "-EXECABORT Transaction discarded because of: READONLY no"
		}
		reply := fmt.Sprint("*", len(queued))
		for _, n := range queued {
			reply += "\r\n" + m.write(n)
		}
		return reply
	case name == "GET":
		return fmt.Sprint(":", len(*m.data))
	case m.demoted:
		m.spoiled = m.inTxn
		return readOnly
	case m.inTxn:
		m.txn = append(m.txn, args[1])
		return "+QUEUED"
	default:
		return m.write(args[1])
	}
	return "+OK"
}

func (m *model) step() {
	var parser resp.Parser
	if args, size, _ := parser.Parse(m.in, nil); size > 0 && !m.gone {
		words := make([]string, len(args))
		for i, arg := range args {
			words[i] = string(arg)
		}
		m.in, m.out = m.in[size:], append(m.out, m.run(words)+"\r\n"...)
	}
}

func randomScript(r *rand.Rand) (lines []string) {
	for len(lines) < 40 {
		switch r.IntN(6) {
		case 0:
			lines = append(lines, fmt.Sprint("SELECT ", r.IntN(3)))
		case 1:
			lines = append(lines, "GET k")
		case 2:
			lines = append(lines, "MULTI", fmt.Sprint("W ", len(lines)+1), fmt.Sprint("W ", len(lines)+2), "EXEC")
		default:
			lines = append(lines, fmt.Sprint("W ", len(lines)))
		}
	}
	return lines
}

// storm plays a script, with bytes moving in random pieces and nodes failing at random moments.
func storm(r *rand.Rand, lines []string, crashes bool) (replies []resp.Value, data []string) {
	s, node := newStory(), (*model)(nil)
	var input, output []byte
	for _, line := range lines {
		input = resp.AppendCommand(input, strings.Fields(line)...)
	}
	piece := func(data []byte) []byte { return data[:min(len(data), r.IntN(80))] }
	for turn := 0; turn%64 != 0 || len(values(output)) < len(lines); turn++ {
		if done, _ := s.Done(); done {
			break
		}
		if turn > 1e6 {
			Fail("the session is stuck")
		}
		switch choice := r.IntN(200); {
		case choice < 20:
			part := piece(input)
			s.FromClient(part, 0)
			input = input[len(part):]
		case node == nil:
			if s.WantsLink() {
				node = &model{data: &data, db: "0"}
				s.Linked(0)
			}
		case s.LinkSpent() || choice == 20 && crashes:
			for range r.IntN(5) { // what the node was sent may still run
				node.step()
			}
			node = nil
			s.Lost(0)
		case choice == 21:
			node.demoted = true
		case choice == 22 && !node.gone:
			node.gone, node.out = true, append(node.out, farewell+"\r\n"...)
		case choice == 23:
			s.Moved(0)
		case choice < 80:
			part := piece(s.ToNode())
			node.in = append(node.in, part...)
			s.Sent(len(part))
		case choice < 150:
			node.step()
		default:
			part := piece(node.out)
			s.FromNode(part, 0)
			node.out = node.out[len(part):]
		}
		output = append(output, s.ToClient()...)
		s.Wrote(len(s.ToClient()))
	}
	return values(output), data
}

// audit checks that the data is the acknowledged writes and some uncertain ones, once each, in order, in
// the right database and with transactions whole, and that each read saw just the writes before it.
func audit(lines []string, replies []resp.Value, data []string) (failures int, err error) {
	db, seen := "0", 0
	var unit []string
	inTxn := false
	for i, reply := range replies {
		name, arg, _ := strings.Cut(lines[i], " ")
		failed := reply.Kind == resp.Error
		if failed {
			failures++
		}
		switch name {
		case "SELECT":
			db = arg
		case "MULTI":
			inTxn = true
		case "GET":
			if !failed && reply.Text != strconv.Itoa(seen) {
				return 0, fmt.Errorf("read %d saw %s writes, not %d", i, reply.Text, seen)
			}
		case "W":
			unit = append(unit, db+":"+arg)
		}
		if name == "EXEC" || name == "W" && !inTxn {
			ran := slices.Equal(unit, data[seen:min(len(data), seen+len(unit))])
			if ran == failed && !strings.HasPrefix(reply.Text, "UNCERTAIN") {
				return 0, fmt.Errorf("%q got %s, and the data from there on is %v", lines[i], reply, data[seen:])
			}
			if ran {
				seen += len(unit)
			}
			unit, inTxn = nil, false
		}
	}
	if seen < len(data) {
		return 0, fmt.Errorf("nobody was told of %v", data[seen:])
	}
	return failures, nil
}

var _ = DescribeTable("In a storm, no write runs twice or out of order", func(crashes bool) {
	runs, failures := 500, 0
	if testkit.Soak() {
		runs *= 100
	}
	for run := range runs {
		r := rand.New(rand.NewPCG(testkit.Seed(), uint64(run)))
		lines := randomScript(r)
		replies, data := storm(r, lines, crashes)
		n, err := audit(lines, replies, data)
		Expect(err).NotTo(HaveOccurred(), "run %d", run)
		Expect(crashes || len(replies) == len(lines)).To(BeTrue(), "run %d was closed", run)
		failures += n
	}
	sawErrors := failures > 0
	Expect(sawErrors).To(Equal(crashes), "only crashes bring errors")
}, Entry("of refusals and farewells", false), Entry("with crashes too", true))
