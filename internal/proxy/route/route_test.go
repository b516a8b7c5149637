package route_test

import (
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/proxy/relay"
	"picket/internal/proxy/route"
)

var _ = Describe("A router", func() {
	var s *story
	BeforeEach(func() { s = newStory() })

	It("sends to shards side by side, and answers in order", func() {
		s.says("GET a", "GET b", "GET c")
		Expect([][]string{s.gets("0"), s.gets("1"), s.gets("2")}).To(Equal([][]string{{"GET b"}, {"GET c"}, {"GET a"}}))
		s.replies("0", ":2")
		s.replies("1", ":3")
		Expect(s.clientGets()).To(BeEmpty())
		s.replies("2", ":1")
		Expect(s.clientGets()).To(HaveExactElements(":1", ":2", ":3"))
	})

	It("publishes only after the earlier commands, and sends nothing past a blocked one", func() {
		s.says("SET a 1", "PUBLISH x 1", "PUBLISH x 2", "BLPOP a 0", "GET b")
		Expect(s.gets("0")).To(BeEmpty())
		s.replies("2", "+OK")
		Expect(s.gets("0")).To(HaveExactElements("PUBLISH x 1", "PUBLISH x 2"))
		s.replies("0", ":0", ":0")
		Expect(append(s.gets("2"), s.gets("0")...)).To(HaveExactElements("BLPOP a 0"))
	})

	It("does not say that a split write had no effect, if it had some", func() {
		s.says("MSET a 1 b 2", "MSET c 1 f 2")
		s.replies("2", "+OK")
		s.replies("1", "-OOM no")
		s.replies("0", "-OOM no", "-OOM no")
		Expect(s.clientGets()).To(HaveExactElements("-UNCERTAIN", "-OOM"))
	})

	It("gives a new lane the login, and closes a client whose lanes would differ", func() {
		s.exchange("AUTH one", "0", "+OK")
		s.says("GET a")
		Expect(s.greet(s.lane("2"))).To(ContainElement("AUTH one"))
		s.replies("2", ":1")
		s.exchange("AUTH wrong", "0", "-WRONGPASS")
		Expect(s.gets("2")).To(BeEmpty())
		s.says("AUTH two", "GET a")
		s.replies("0", "+OK")
		Expect(s.gets("2")).To(HaveExactElements("AUTH two"))
		s.replies("2", "-WRONGPASS")
		Expect(s.clientGets()).To(HaveExactElements("-WRONGPASS", "-ABORTED"))
		Expect(s.closedFor()).To(Equal(relay.StateLost))
	})

	It("sends no part of a transaction to a shard that refuses MULTI", func() {
		s.says("MULTI", "INCR a", "EXEC", "GET d")
		Expect(s.gets("2")).To(HaveExactElements("MULTI"))
		s.replies("2", "-NOPERM no")
		Expect(s.gets("2")).To(HaveExactElements("GET d"))
		Expect(s.clientGets()).To(HaveExactElements("+OK", "+QUEUED", "-NOPERM"))
	})

	It("leaves a lane unread that is far ahead, and closes a client that passes its limit", func() {
		large := "+" + strings.Repeat("x", 1<<20)
		s.exchange("GET b", "0", ":1")
		s.says(append([]string{"GET a"}, strings.Split(strings.Repeat(",GET b", 9)[1:], ",")...)...)
		s.replies("0", large, large)
		Expect(s.lane("0").WantsReplies()).To(BeFalse())
		s.replies("0", large, large, large, large, large, large, large)
		Expect(s.closedFor()).To(Equal(relay.OverLimit))
	})

	It("refuses a command for every shard while one is unknown", func() {
		s.hears(afterMove("a", "unknown", 2))
		s.says("FLUSHALL")
		Expect(s.clientGets()).To(HaveExactElements("-ABORTED"))
	})

	It("refuses one too if it may not ask the sentinels about shards", func() {
		directory := route.NewDirectory("0", func() {})
		directory.Doubt(true)
		s = storyWith(directory)
		s.says("DBSIZE")
		Expect(s.clientGets()).To(HaveExactElements("-ABORTED"))
	})

	Context("when a slot moves", func() {
		BeforeEach(func() { s.exchange("GET a", "2", ":0") })

		It("sends nothing to the new owner while the old one has requests, and then one until it serves", func() {
			s.says("INCR a", "DECR a")
			s.hears(afterMove("a", "1", 2))
			s.says("GET a")
			s.replies("2", moved("a", "1"))
			Expect(s.gets("1")).To(BeEmpty())
			s.replies("2", moved("a", "1"))
			Expect(s.gets("1")).To(HaveExactElements("INCR a"))
			s.replies("1", ":1")
			Expect(s.gets("1")).To(HaveExactElements("DECR a", "GET a"))
			Expect(s.TakeCounts().Redirected).To(Equal(2))
		})

		It("does not send a command again after a later one has run", func() {
			s.says("INCR a", "DECR a")
			s.replies("2", "-TRYAGAIN later", ":-2")
			Expect(s.clientGets()).To(HaveExactElements("-ABORTED", ":-2"))
		})

		It("runs a script once, whatever it answers", func() {
			s.says("EVAL work 1 a")
			s.replies("2", moved("a", "1"))
			Expect(s.gets("2")).To(HaveExactElements("EVAL return 1 a"))
			s.replies("2", "$-1")
			Expect(s.clientGets()).To(HaveExactElements("-MOVED"))
			Expect(append(s.gets("1"), s.gets("2")...)).To(BeEmpty())
		})

		It("lets a blocked XREAD go on from where it was, for the time that is left", func() {
			s.says("XREAD BLOCK 1000 STREAMS a {a}x $ $")
			s.replies("2", "*1\r\n*2\r\n$3\r\n5-1\r\n*0", "*0")
			s.wait(400 * time.Millisecond)
			s.replies("2", moved("a", "1"))
			Expect(s.gets("1")).To(HaveExactElements("XREAD BLOCK 600 STREAMS a {a}x 5-1 0-0"))
		})

		DescribeTable("fails a transaction whose WATCH was at the old owner", func(known bool) {
			s.exchange("WATCH a", "2", "+OK")
			if known {
				s.hears(afterMove("a", "1", 2))
			}
			s.says("MULTI", "INCR a", "EXEC")
			if s.replies("2", "+OK"); !known {
				s.replies("2", moved("a", "1"), "-EXECABORT")
			}
			Expect(s.clientGets()).To(HaveExactElements("+OK", "+QUEUED", "nil"))
			Expect(s.gets("1")).To(BeEmpty())
		}, Entry("if the proxy has heard", true), Entry("if it has not", false))

		It("closes a subscriber of a shard channel", func() {
			s.exchange("SSUBSCRIBE a", "2", confirmation("ssubscribe", "a"))
			s.replies("2", confirmation("sunsubscribe", "a"))
			Expect(s.closedFor()).To(Equal(relay.StateLost))
		})

		It("starts a SCAN again", func() {
			s.says("SCAN 0")
			s.replies("0", "*2\r\n$1\r\n0\r\n*0")
			next := "SCAN " + strings.Split(s.clientGets()[0], `"`)[1]
			s.exchange(next, "1", "*2\r\n$1\r\n7\r\n*0")
			s.hears(afterMove("a", "0", 2))
			s.says(next)
			Expect(s.gets("0")).To(HaveExactElements("SCAN 0"))
		})

		It("leaves a shard that has left the cluster, though it is the named one", func() {
			h, home := firstHandout(), s.lane("0")
			h.Shards[0].Left = true
			s.hears(h)
			s.hears(firstHandout()) // from a sentinel that is behind
			s.says("PING")
			Expect(home.Retired()).To(BeTrue())
			Expect(s.gets("1")).To(HaveExactElements("PING"))
		})
	})

	Context("while no shard serves a slot", func() {
		const down = "-CLUSTERDOWN Hash slot not served"
		BeforeEach(func() {
			s.says("INCR a", "INCR a")
			s.replies("2", down)
			s.replies("2", down)
			Expect(s.Held()).To(BeTrue())
		})

		It("gives up in the end, and says why", func() {
			s.wait(limits.Hold)
			s.replies("2", down)
			Expect(string(s.client.ToClient())).To(ContainSubstring(down[1:]))
			Expect(s.clientGets()).To(HaveExactElements("-ABORTED", "-ABORTED"))
			Expect(s.closedFor()).To(Equal(relay.NoPrimary))
		})

		It("drops the commands of a client that leaves", func() {
			s.client.InputEnded(s.now)
			s.Advance(s.now)
			s.wait(time.Second)
			Expect(s.Lanes()).To(BeEmpty())
			Expect(s.closedFor()).To(BeEmpty())
		})
	})
})
