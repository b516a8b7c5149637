package relay_test

import (
	"bufio"
	"bytes"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/proxy/relay"
	"picket/internal/resp"
)

func TestRelay(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Relay")
}

const (
	hold  = time.Minute
	grace = 2 * time.Second

	readOnly  = "-READONLY You can't write against a read only replica."
	farewell  = ">3\r\n$8\r\nfarewell\r\n$2\r\nid\r\n$1\r\n7"
	asPrimary = "*2\r\n$4\r\nrole\r\n$6\r\nmaster"
	asReplica = "*2\r\n$4\r\nrole\r\n$7\r\nreplica"
)

// story plays the client, the node and the clock of one session.
type story struct {
	*relay.Session
	now relay.Time
}

func newStory() *story {
	return &story{Session: relay.New(relay.Limits{Hold: hold, Grace: grace, Buffer: 4 << 20})}
}

// served returns a story whose client has a link, and may use transactions.
func served() *story {
	s := newStory()
	s.says("MULTI", "DISCARD")
	s.link(":0")
	s.replies("+OK")
	s.replies("+OK")
	s.clientGets()
	return s
}

func (s *story) says(lines ...string) {
	var data []byte
	for _, line := range lines {
		data = resp.AppendCommand(data, strings.Fields(line)...)
	}
	s.FromClient(data, s.now)
}

// nodeGets sends what there is for the node, and returns it.
func (s *story) nodeGets() (lines []string) {
	data := s.ToNode()
	for _, v := range values(data) {
		lines = append(lines, strings.Join(v.Texts(), " "))
	}
	s.Sent(len(data))
	return lines
}

func (s *story) replies(frames ...string) {
	s.nodeGets()
	s.FromNode([]byte(strings.Join(frames, "\r\n")+"\r\n"), s.now)
}

// clientGets renders the replies, with only the first word of an error.
func (s *story) clientGets() (replies []string) {
	data := s.ToClient()
	for _, v := range values(data) {
		if v.Kind == resp.Error {
			v.Text = strings.Fields(v.Text)[0]
		}
		replies = append(replies, v.String())
	}
	s.Wrote(len(data))
	return replies
}

func (s *story) exchange(line string, frames ...string) []string {
	s.says(line)
	s.replies(frames...)
	return s.clientGets()
}

// link opens one to a primary that accepts everything and answers PROXIED so. It returns the restoring commands.
func (s *story) link(proxied string) []string {
	GinkgoHelper()
	Expect(s.WantsLink()).To(BeTrue())
	s.Linked(s.now)
	greeting := s.nodeGets()
	for _, line := range greeting {
		reply := map[string]string{"HELLO": asPrimary, "PROXIED": proxied, "SUBSCRIBE": confirmation("subscribe", "x")}[strings.Fields(line)[0]]
		if reply == "" {
			reply = "+OK"
		}
		s.FromNode([]byte(reply+"\r\n"), s.now)
	}
	return greeting
}

func (s *story) crash() {
	s.nodeGets()
	s.Lost(s.now)
}

// leave ends a link that the session is done with.
func (s *story) leave() {
	GinkgoHelper()
	Expect(s.LinkSpent()).To(BeTrue())
	s.Lost(s.now)
}

func (s *story) wait(d time.Duration) {
	s.now += d
	s.Tick(s.now)
}

func (s *story) closedFor() relay.Reason {
	GinkgoHelper()
	done, why := s.Done()
	Expect(done).To(BeTrue())
	return why
}

func array(words ...string) string {
	return strings.TrimSuffix(string(resp.AppendCommand(nil, words...)), "\r\n")
}

func confirmation(verb, name string) string { return "*3" + array(verb, name)[2:] + "\r\n:1" }

func values(data []byte) (all []resp.Value) {
	r := bufio.NewReader(bytes.NewReader(data))
	for {
		v, err := resp.ReadValue(r)
		if err != nil {
			return all
		}
		all = append(all, v)
	}
}
