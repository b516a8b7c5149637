package relay_test

import (
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/proxy/relay"
)

var _ = Describe("A session", func() {
	var s *story
	BeforeEach(func() { s = served() })

	It("passes on whole replies only, however they are cut", func() {
		reply := "%2\r\n$3\r\na\r\n\r\n*2\r\n:1\r\n_\r\n|1\r\n+k\r\n+v\r\n$-1\r\n~1\r\n=5\r\ntxt:x\r\n"
		s.says("HGETALL h")
		s.nodeGets()
		for i := range len(reply) {
			Expect(s.ToClient()).To(BeEmpty())
			s.FromNode([]byte{reply[i]}, 0)
		}
		Expect(string(s.ToClient())).To(Equal(reply))
	})

	It("allocates nothing for ordinary commands", func() {
		requests, replies := []byte(strings.Repeat(array("SET", "k", "v")+"\r\n"+array("get", "k")+"\r\n", 8)), []byte(strings.Repeat("+OK\r\n$1\r\nv\r\n", 8))
		Expect(testing.AllocsPerRun(100, func() {
			s.FromClient(requests, 0)
			s.Sent(len(s.ToNode()))
			s.FromNode(replies, 0)
			s.Wrote(len(s.ToClient()))
		})).To(BeZero())
		Expect(s.TakeCounts().Requests).To(Equal(2 + 101*16))
	})

	Context("whose node says farewell", func() {
		It("sends what has no reply again, in order", func() {
			s.says("INCR a", "INCR b", "GET b")
			s.replies(":1", farewell)
			s.leave()
			Expect(s.link(":1")).To(Equal([]string{"HELLO", "PROXIED id 7"}))
			Expect(s.nodeGets()).To(Equal([]string{"INCR b", "GET b"}))
			Expect(s.clientGets()).To(Equal([]string{":1"}))
		})

		It("restores what succeeded, and sends nothing more until that is accepted", func() {
			s.exchange("HELLO 3 AUTH ann secret SETNAME app", "%0")
			s.exchange("AUTH bob wrong", "-WRONGPASS no")
			s.exchange("SELECT 99", "-ERR range")
			s.says("MULTI", "PING", "SELECT 2", "EXEC")
			s.replies("+OK")
			s.replies("+QUEUED", "+QUEUED", "*2", "+PONG", "+OK", farewell)
			s.leave()
			s.clientGets()
			Expect(s.WantsLink()).To(BeFalse())
			s.says("SET k v")
			s.Linked(0)
			Expect(s.nodeGets()).To(Equal([]string{"AUTH ann secret", "HELLO 3", "SELECT 2", "CLIENT SETNAME app", "PROXIED id 7"}))
			s.replies("-WRONGPASS no")
			Expect(s.nodeGets()).To(BeEmpty())
			Expect(s.clientGets()).To(Equal([]string{"-ABORTED"}))
			Expect(s.closedFor()).To(Equal(relay.StateLost))
		})

		It("queues an open transaction again", func() {
			s.exchange("MULTI", "+OK")
			s.exchange("INCR a", "+QUEUED")
			s.exchange("EXEC", farewell)
			s.leave()
			Expect(s.link(":1")).To(HaveExactElements("HELLO", "PROXIED id 7", "MULTI", "INCR a"))
			Expect(s.nodeGets()).To(Equal([]string{"EXEC"}))
		})

		It("keeps a spoiled transaction spoiled", func() {
			s.exchange("MULTI", "+OK")
			s.exchange("INCR a", "-OOM no room")
			s.exchange("EXEC", farewell)
			s.leave()
			Expect(s.link(":1")[2:]).To(Equal([]string{"MULTI", "GET"}))
		})

		DescribeTable("blocks again for the time that is left", func(line, want string) {
			s.says(line)
			s.wait(3 * time.Second)
			s.replies(farewell)
			s.leave()
			s.wait(500 * time.Millisecond)
			s.link(":1")
			Expect(s.nodeGets()).To(Equal([]string{want}))
		},
			Entry(nil, "BLPOP a b 10", "BLPOP a b 6.5"),
			Entry(nil, "BLPOP a 0", "BLPOP a 0"),
			Entry(nil, "BLPOP a 3.1", "BLPOP a 0.002"),
			Entry(nil, "BLMPOP 4 1 a LEFT", "BLMPOP 0.5 1 a LEFT"),
			Entry(nil, "WAIT 1 5000", "WAIT 1 1500"),
			Entry(nil, "XREADGROUP GROUP block c BLOCK 5000 STREAMS s >", "XREADGROUP GROUP block c BLOCK 1500 STREAMS s >"),
		)

		It("goes on from the entry that $ stood for", func() {
			s.exchange("XREAD BLOCK 0 STREAMS s $", ">"+array("farewell", "id", "7", "XREAD", "BLOCK", "0", "STREAMS", "s", "5-1")[1:])
			s.leave()
			s.link(":1")
			Expect(s.nodeGets()).To(Equal([]string{"XREAD BLOCK 0 STREAMS s 5-1"}))
		})

		It("subscribes again, and takes the messages since from the node's replay alone", func() {
			s.exchange("SUBSCRIBE a b", confirmation("subscribe", "a"), confirmation("subscribe", "b"))
			s.exchange("UNSUBSCRIBE a", confirmation("unsubscribe", "a"), farewell)
			s.leave()
			s.Linked(0)
			Expect(s.nodeGets()).To(Equal([]string{"HELLO", "SUBSCRIBE b", "PROXIED id 7"}))
			s.replies(asPrimary, confirmation("subscribe", "b"), array("message", "b", "2"), ":2", array("message", "b", "1"), array("message", "b", "2"))
			Expect(s.clientGets()).To(Equal([]string{`["message" "b" "1"]`, `["message" "b" "2"]`}))
		})

		It("closes a subscriber whose messages the next node does not have", func() {
			s.exchange("SUBSCRIBE a", confirmation("subscribe", "a"), farewell)
			s.leave()
			s.link(":1")
			Expect(s.closedFor()).To(Equal(relay.StateLost))
		})

		It("fails the transaction that depends on a lost WATCH, and only that one", func() {
			s.exchange("WATCH k", "+OK", farewell)
			s.leave()
			s.says("MULTI", "INCR k", "EXEC", "MULTI", "INCR j", "EXEC")
			s.link(":1")
			s.replies("+OK", "+QUEUED")
			Expect(s.nodeGets()).To(Equal([]string{"DISCARD", "MULTI", "INCR j"}))
			s.replies("+OK", "+OK", "+QUEUED")
			Expect(s.nodeGets()).To(Equal([]string{"EXEC"}))
			Expect(s.clientGets()).To(Equal([]string{"+OK", "+QUEUED", "nil", "+OK", "+QUEUED"}))
		})

		It("closes a client that keeps a cache", func() {
			s.exchange("CLIENT TRACKING ON", "+OK", farewell)
			s.leave()
			Expect(s.closedFor()).To(Equal(relay.StateLost))
		})

		It("never takes SHUTDOWN to the next primary", func() {
			s.exchange("SHUTDOWN", farewell)
			s.leave()
			Expect(s.closedFor()).To(BeEmpty())
		})
	})

	Context("whose node refuses a command", func() {
		It("sends it again with all that follows, reads too", func() {
			s.says("SET a 1", "GET a", "MULTI", "INCR b", "EXEC")
			s.replies(readOnly, "$-1", "+OK", readOnly)
			Expect(s.LinkSpent()).To(BeFalse())
			s.replies("-EXECABORT Transaction discarded because of previous errors.")
			s.leave()
			s.link("-ERR unknown command")
			Expect(s.nodeGets()).To(Equal([]string{"SET a 1", "GET a", "MULTI", "INCR b", "EXEC"}))
			Expect(s.clientGets()).To(BeEmpty())
		})

		It("does not once a later write has run", func() {
			s.says("SET a 1", "INCR b", "INCR c")
			s.replies("-LOADING wait", ":1", readOnly)
			s.leave()
			Expect(s.clientGets()).To(Equal([]string{"-ABORTED", ":1"}))
			s.link(":0")
			Expect(s.nodeGets()).To(Equal([]string{"INCR c"}))
		})

		It("passes on an error that a script made up", func() {
			Expect(s.exchange("EVAL x 0", "-READONLY mine")).To(Equal([]string{"-READONLY"}))
			s.exchange("EVAL x 0", readOnly)
			s.leave()
			s.link(":0")
			s.replies(readOnly)
			Expect(s.clientGets()).To(Equal([]string{"-READONLY"}))
		})
	})

	Context("whose node crashes", func() {
		It("answers UNCERTAIN to the writes that were sent, and sends the rest in order", func() {
			s.says("GET a", "SELECT 1", "INCR a", "GET b", "INCR c")
			s.Sent(len(s.ToNode()) - 1)
			s.FromNode([]byte("$5\r\nhal"), 0)
			s.Lost(0)
			s.link(":0")
			Expect(s.nodeGets()).To(Equal([]string{"SELECT 1", "GET b", "INCR c"}))
			s.replies("+OK", "$-1", ":1")
			Expect(s.clientGets()).To(Equal([]string{"-ABORTED", "+OK", "-UNCERTAIN", "nil", ":1"}))
			Expect(s.TakeCounts()).To(Equal(relay.Counts{Requests: 7, Resent: 2, Uncertain: 1, Aborted: 1}))
		})

		It("answers UNCERTAIN to EXEC, and queues none of its commands again", func() {
			s.says("MULTI", "INCR a", "EXEC", "MULTI", "INCR b")
			s.crash()
			s.link(":0")
			Expect(s.nodeGets()).To(Equal([]string{"MULTI", "DISCARD", "MULTI", "INCR b"}))
			s.replies("+OK", "+OK")
			Expect(s.clientGets()).To(Equal([]string{"+OK", "+QUEUED", "-UNCERTAIN"}))
		})

		DescribeTable("takes for a write", func(line string) {
			s.says(line)
			s.crash()
			Expect(s.clientGets()).To(Equal([]string{"-UNCERTAIN"}))
			Expect(s.WantsLink()).To(BeFalse())
		}, Entry(nil, "BLPOP a 0"), Entry(nil, "PUBLISH a b"), Entry(nil, "NEW.COMMAND a"), Entry(nil, "XREAD BLOCK 0 STREAMS s $"))

		It("closes a subscriber", func() {
			s.exchange("SUBSCRIBE a", confirmation("subscribe", "a"))
			s.crash()
			Expect(s.closedFor()).To(Equal(relay.StateLost))
		})

		It("lets no WAIT vouch for the writes before", func() {
			s.exchange("SET a 1", "+OK")
			s.crash()
			s.says("WAIT 1 0")
			s.link(":0")
			s.replies(":2")
			Expect(s.exchange("WAIT 1 0", ":2")).To(Equal([]string{":0", ":2"}))
		})

		It("closes a client that would not hear of an uncertain write", func() {
			s.says("CLIENT REPLY SKIP", "INCR a", "INCR b", "CLIENT REPLY OFF", "INCR c", "INCR d")
			Expect(s.nodeGets()).To(HaveExactElements("CLIENT REPLY ON", "INCR a", "INCR b", "CLIENT REPLY ON", "INCR c", "INCR d"))
			s.replies("+OK", ":1", ":2", "+OK", ":3")
			s.crash()
			Expect(s.clientGets()).To(Equal([]string{":2"}))
			Expect(s.closedFor()).To(Equal(relay.StateLost))
		})

		It("gives up a read that keeps ending its link", func() {
			s.says("GET huge")
			for range 2 {
				s.crash()
				s.link(":0")
			}
			s.crash()
			Expect(s.clientGets()).To(Equal([]string{"-ABORTED"}))
		})
	})

	It("gives a former primary some time to answer", func() {
		s.says("INCR a")
		s.nodeGets()
		s.Moved(0)
		s.says("INCR b")
		Expect(s.nodeGets()).To(BeEmpty())
		Expect(s.Deadline()).To(Equal(grace))
		s.wait(grace)
		s.leave()
		Expect(s.clientGets()).To(Equal([]string{"-UNCERTAIN"}))
		s.link(":0")
		Expect(s.nodeGets()).To(Equal([]string{"INCR b"}))
	})

	It("holds commands, from replicas too, until its time is up", func() {
		s.crash()
		s.says("SELECT 1", "GET a")
		s.wait(hold - time.Second)
		s.Linked(s.now)
		s.replies(asReplica, ":0")
		s.leave()
		Expect(s.clientGets()).To(BeEmpty())
		s.wait(time.Second)
		Expect(s.clientGets()).To(Equal([]string{"-ABORTED", "-ABORTED"}))
		Expect(s.closedFor()).To(Equal(relay.NoPrimary))
	})

	It("drops what it holds for a client that has left", func() {
		s.exchange("BLPOP a 0", farewell)
		s.leave()
		s.InputEnded(0)
		Expect(s.WantsLink()).To(BeFalse())
	})

	It("passes a stream on unread, and ends with it", func() {
		s.exchange("MONITOR", "+OK", "+one")
		s.FromNode([]byte("no reply"), 0)
		Expect(string(s.ToClient())).To(Equal("no reply"))
		s.clientGets()
		s.Moved(0)
		Expect(s.closedFor()).To(Equal(relay.StateLost))
	})

	It("refuses SUBSCRIBE in a transaction, which then fails", func() {
		s.says("MULTI", "SUBSCRIBE a b")
		s.replies("+OK")
		Expect(s.nodeGets()).To(Equal([]string{"GET"}))
		s.replies("-ERR wrong number of arguments")
		Expect(string(s.ToClient())).To(ContainSubstring("cannot be part of a transaction"))
	})

	DescribeTable("answers what came before, and nothing after", func(input string, want ...string) {
		s.FromClient([]byte("\r\nPING\r\n"+input+"SET a 1\r\n"), 0)
		Expect(string(s.ToNode())).To(Equal("\r\nPING\r\n"))
		s.Sent(len(s.ToNode()))
		s.replies("+PONG")
		Expect(s.clientGets()).To(Equal(want))
		s.closedFor()
	},
		Entry("QUIT", "quit\r\n", "+PONG", "+OK"),
		Entry("HTTP", "POST / HTTP/1.1\r\n", "+PONG"),
		Entry("a malformed request", "*1\r\n:1\r\n", "+PONG", "-ERR"),
	)

	Context("bounds its memory", func() {
		value := strings.Repeat("x", 600<<10)

		It("by reading no more from either side", func() {
			s.says("SET a "+value, "SET b "+value)
			Expect(s.WantsRequests()).To(BeFalse())
			s.replies(array(value), array(value))
			Expect(s.WantsRequests()).To(BeTrue())
			Expect(s.WantsReplies()).To(BeFalse())
			s.says("SET a "+value, "SET b "+value)
			Expect(s.WantsReplies()).To(BeTrue(), "or a client that writes before it reads would wait for ever")
			s.replies(array(value, value, value, value))
			Expect(s.closedFor()).To(Equal(relay.OverLimit))
		})

		It("tightly before a login", func() {
			s = newStory()
			s.FromClient([]byte("*2\r\n$4\r\nECHO\r\n$9000000\r\n"+value), 0)
			Expect(s.WantsRequests()).To(BeFalse())
			s.Linked(0)
			s.replies("-NOAUTH first", ":0")
			Expect(string(s.ToClient())).To(ContainSubstring("unauthenticated bulk length"))
		})
	})
})
