package route_test

import (
	"bufio"
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/internal/proxy/frames"
	"picket/internal/proxy/relay"
	"picket/internal/proxy/route"
	"picket/internal/resp"
	"picket/internal/slots"
)

func TestRoute(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Route")
}

var limits = relay.Limits{Hold: time.Minute, Grace: 2 * time.Second, Buffer: 8 << 20}

// The shards are called 0, 1 and 2. At first the keys b and f are at 0, c and g at 1, and a and d at 2.
var shardNames = []string{"0", "1", "2"}

func slotOf(key string) slots.Slot { return slots.Of([]byte(key)) }

func firstHandout() *slots.Handout {
	h := &slots.Handout{Cluster: "cluster"}
	for i, name := range shardNames {
		h.Shards = append(h.Shards, slots.Shard{ID: slots.ID(name), Name: name, Primary: slots.Node{Addr: guard.Addr{Host: "node" + name, Port: 1}}})
		share := slots.Range{First: slots.Slot(i * slots.Count / 3), Last: slots.Slot((i+1)*slots.Count/3 - 1)}
		h.Table = append(h.Table, slots.Run{Range: share, Entry: slots.Entry{Owner: slots.ID(name), Version: 1}})
	}
	return h
}

// afterMove is what a sentinel tells once a key's slot has moved.
func afterMove(key, shard string, version uint64) *slots.Handout {
	h := firstHandout()
	h.Table = h.Table.Merge(slots.Assign(slots.SetOf(slots.Range{First: slotOf(key), Last: slotOf(key)}), slots.Entry{Owner: slots.ID(shard), Version: version}))
	return h
}

func moved(key, shard string) string { return fmt.Sprintf("-MOVED %d node%s:1", slotOf(key), shard) }

// story plays a client, the nodes and the clock.
type story struct {
	*route.Router
	client    *relay.Session
	directory *route.Directory
	now       relay.Time
}

// newStory returns one whose client has a router, which has greeted its home shard.
func newStory() *story {
	directory := route.NewDirectory("0", func() {})
	directory.Hear(firstHandout())
	return storyWith(directory)
}

func storyWith(directory *route.Directory) *story {
	s := &story{client: relay.New(limits), directory: directory}
	s.Router = route.New(s.client, s.directory, limits, 0)
	s.Advance(0)
	s.replies("0", "*0")
	s.replies("0", ":4")
	return s
}

func (s *story) says(lines ...string) {
	for _, line := range lines {
		s.client.FromClient(frames.Command(strings.Fields(line)...), s.now)
	}
	s.Advance(s.now)
}

// greet gives a lane a link that accepts everything. It returns the restoring commands.
func (s *story) greet(l *route.Lane) []string {
	l.Linked(s.now)
	greeting := takeRequests(l)
	l.FromNode(bytes.Repeat([]byte(":4\r\n"), len(greeting)), s.now)
	return greeting
}

func takeRequests(l *route.Lane) (lines []string) {
	for _, v := range values(l.ToNode()) {
		lines = append(lines, strings.Join(v.Texts(), " "))
	}
	l.Sent(len(l.ToNode()))
	return lines
}

func (s *story) lane(shard string) *route.Lane {
	if i := slices.IndexFunc(s.Lanes(), func(l *route.Lane) bool { return l.Shard.Name == shard }); i >= 0 {
		return s.Lanes()[i]
	}
	return nil
}

// gets returns what a shard has been sent since the last call.
func (s *story) gets(shard string) []string {
	l := s.lane(shard)
	if l == nil {
		return nil
	}
	if l.WantsLink() {
		s.greet(l)
	}
	return takeRequests(l)
}

func (s *story) replies(shard string, replies ...string) {
	for _, reply := range replies {
		s.gets(shard)
		s.lane(shard).FromNode([]byte(reply+"\r\n"), s.now)
	}
	s.Advance(s.now)
}

func (s *story) clientGets() (replies []string) {
	for _, v := range values(s.client.ToClient()) {
		if v.Kind == resp.Error {
			v.Text = strings.Fields(v.Text)[0]
		}
		replies = append(replies, v.String())
	}
	s.client.Wrote(len(s.client.ToClient()))
	return replies
}

// exchange is a command that one shard answers, and whose reply does not matter.
func (s *story) exchange(line, shard, reply string) {
	s.says(line)
	s.replies(shard, reply)
	s.clientGets()
}

func (s *story) wait(d time.Duration) {
	s.now += d
	s.Tick(s.now)
	s.Advance(s.now)
}

func (s *story) hears(h *slots.Handout) {
	s.directory.Hear(h)
	s.Advance(s.now)
}

func (s *story) closedFor() relay.Reason {
	GinkgoHelper()
	done, why := s.client.Done()
	Expect(done).To(BeTrue())
	return why
}

func array(words ...string) string {
	return strings.TrimSuffix(string(frames.Command(words...)), "\r\n")
}

func confirmation(verb, name string) string { return "*3" + array(verb, name)[2:] + "\r\n:1" }

func values(data []byte) (all []resp.Value) {
	for r := bufio.NewReader(bytes.NewReader(data)); ; {
		v, err := resp.ReadValue(r)
		if err != nil {
			return all
		}
		all = append(all, v)
	}
}
