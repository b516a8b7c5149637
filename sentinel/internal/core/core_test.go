package core_test

import (
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/sentinel/internal/core"
)

// These specs feed one core by hand. Package sim tests whole groups.
func TestCore(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Sentinel core")
}

var (
	idA, idB = strings.Repeat("a", 40), strings.Repeat("b", 40)
	first    = core.Addr{Host: "10.0.0.1", Port: 6379}
	second   = core.Addr{Host: "10.0.0.2", Port: 6379}
)

func start(opts core.Options, saved core.State) *core.Core {
	GinkgoHelper()
	c, err := core.New(0, opts, saved, rand.New(rand.NewPCG(1, 2)))
	Expect(err).NotTo(HaveOccurred())
	return c
}

func watching(opts core.Options) *core.Core {
	GinkgoHelper()
	c := start(opts, core.State{})
	settings := core.DefaultSettings(2)
	settings.NotificationScript, settings.ReconfigScript = "/notify", "/reconfig"
	Expect(c.Monitor(0, "one", first, settings)).To(Succeed())
	Expect(c.Monitor(0, "two", second, core.DefaultSettings(2))).To(Succeed())
	c.Drain()
	return c
}

// voteOf asks for a vote, and returns whom it is for.
func voteOf(c *core.Core, primary core.Addr, epoch, candidate string) string {
	return c.PeerCommand(0, []string{"is-master-down-by-addr", primary.Host, "6379", epoch, candidate}).Elems[1].Text
}

func eventsOf(out core.Output) []string {
	var events []string
	for _, e := range out.Events {
		events = append(events, e.Type+" "+e.Payload)
	}
	return events
}

var _ = Describe("A vote", func() {
	It("is given once in an epoch, and holds after a restart", func() {
		c := watching(core.Options{})
		Expect(voteOf(c, first, "5", idA)).To(Equal(idA))
		file, err := json.Marshal(c.Drain().Save)
		Expect(err).NotTo(HaveOccurred())

		var saved core.State
		Expect(json.Unmarshal(file, &saved)).To(Succeed())
		c = start(core.Options{}, saved)
		Expect(voteOf(c, first, "5", idB)).To(Equal(idA))
		Expect(voteOf(c, first, "6", idB)).To(Equal(idB))
	})

	It("is not voided by a later epoch of another group", func() {
		c := watching(core.Options{})
		Expect(voteOf(c, second, "9", idA)).To(Equal(idA))
		Expect(voteOf(c, first, "5", idB)).To(Equal(idB))
	})

	It("is withheld while the state cannot be saved", func() {
		c := watching(core.Options{})
		c.SaveFailed(0)
		Expect(voteOf(c, first, "5", idA)).To(Equal("*"))
		c.Tick(time.Second)
		Expect(c.Drain().Save).NotTo(BeNil())
		Expect(voteOf(c, first, "5", idA)).To(Equal(idA))
	})
})

var _ = Describe("A hello", func() {
	It("with a later configuration switches the primary and runs the scripts", func() {
		c := watching(core.Options{})
		c.Hello(0, "10.0.1.1,26379,"+idA+",3,one,10.0.0.9,6380,3")
		out := c.Drain()
		Expect(eventsOf(out)).To(Equal([]string{
			"+sentinel sentinel " + idA + " 10.0.1.1 26379 @ one 10.0.0.1 6379",
			"+new-epoch 3",
			"+config-update-from sentinel " + idA + " 10.0.1.1 26379 @ one 10.0.0.1 6379",
			"+switch-master one 10.0.0.1 6379 10.0.0.9 6380",
			"+slave slave 10.0.0.1:6379 10.0.0.1 6379 @ one 10.0.0.9 6380",
		}))
		Expect(out.Scripts).To(ContainElements(
			core.Script{Path: "/notify", Args: []string{"+switch-master", "one 10.0.0.1 6379 10.0.0.9 6380"}},
			core.Script{Path: "/reconfig", Args: []string{"one", "observer", "start", "10.0.0.1", "6379", "10.0.0.9", "6380"}}))

		c.Hello(0, "10.0.1.1,26379,"+idA+",3,one,10.0.0.1,6379,2")
		addr, _ := c.PrimaryAddr("one")
		Expect(addr.Port).To(Equal(6380))
	})

	DescribeTable("changes nothing if it has", func(payload string) {
		c := watching(core.Options{})
		c.Hello(0, payload)
		Expect(c.Drain()).To(BeZero())
	},
		Entry("too few fields", "10.0.1.1,26379,"+idA+",3,one,10.0.0.9,6380"),
		Entry("too many", "10.0.1.1,26379,"+idA+",3,one,10.0.0.9,6380,3,x"),
		Entry("an unknown group", "10.0.1.1,26379,"+idA+",3,three,10.0.0.9,6380,3"),
		Entry("a port out of range", "10.0.1.1,26379,"+idA+",3,one,10.0.0.9,65536,3"),
		Entry("an epoch that would overflow", "10.0.1.1,26379,"+idA+",9223372036854775807,one,10.0.0.9,6380,3"),
		Entry("a line break in its host", "10.0.1.1\nuser x,26379,"+idA+",3,one,10.0.0.9,6380,3"),
	)

	It("from a host name counts once that resolves, and the address outlives the name", func() {
		c := watching(core.Options{ResolveHostnames: true})
		hello := "peer.example,26379," + idA + ",0,one,10.0.0.1,6379,0"
		c.Hello(0, hello)
		Expect(c.Drain().Resolve).To(ConsistOf("peer.example"))
		c.Resolved(0, "peer.example", "10.0.1.1")
		c.Hello(0, hello)
		c.Hello(0, strings.Replace(hello, "peer.example", "10.0.1.1", 1))
		view, _ := c.Group(time.Hour, "one")
		Expect(view.Sentinels).To(ConsistOf(HaveField("Addr", core.Addr{Host: "10.0.1.1", Port: 26379})))
	})

	It("opens one link to a sentinel, however many groups it watches", func() {
		c := watching(core.Options{})
		c.Hello(0, "10.0.1.1,26379,"+idA+",0,one,10.0.0.1,6379,0")
		c.Hello(0, "10.0.1.1,26379,"+idA+",0,two,10.0.0.2,6379,0")
		Expect(c.Drain().Open).To(HaveLen(1))
	})
})

var _ = It("counts a primary as down that is still loading after master-reboot-down-after-period", func() {
	c, settings := start(core.Options{}, core.State{}), core.DefaultSettings(2)
	settings.RebootDownAfter = time.Second
	Expect(c.Monitor(0, "one", first, settings)).To(Succeed())
	link := c.Drain().Open[0].ID

	var now time.Duration
	play := func(d time.Duration, runID string, pong core.Value) (events []string) {
		c.LinkUp(now, link, "10.0.1.0")
		for end := now + d; now < end; now += core.TickInterval {
			c.Tick(now)
			out := c.Drain()
			events = append(events, eventsOf(out)...)
			for _, req := range out.Send {
				reply := core.Value{Kind: core.Bulk, Text: "run_id:" + runID + "\r\nrole:master\r\n"}
				if req.Commands[0][0] == "PING" {
					reply = pong
				}
				c.Reply(now, req.ID, []core.Value{reply})
			}
		}
		return events
	}
	loading, ready := core.Value{Kind: core.Error, Text: "LOADING Redis is loading"}, core.Value{Kind: core.Status, Text: "PONG"}
	Expect(play(5*time.Second, idA, loading)).To(BeEmpty())
	Expect(play(2*time.Second, idB, loading)).To(Equal([]string{"+reboot master one 10.0.0.1 6379", "+sdown master one 10.0.0.1 6379"}))
	Expect(play(time.Second, idB, ready)).To(Equal([]string{"-sdown master one 10.0.0.1 6379"}))
})

var _ = It("refuses a state of a later version", func() {
	_, err := core.New(0, core.Options{}, core.State{Version: core.StateVersion + 1}, rand.New(rand.NewPCG(1, 2)))
	Expect(err).To(MatchError(ContainSubstring("version 2")))
})

func FuzzPeerInput(f *testing.F) {
	f.Add("is-master-down-by-addr,10.0.0.1,6379,1," + idA)
	f.Add("10.0.1.1,26379," + idA + ",3,one,10.0.0.9,6380,3")
	f.Add("picket,1,one,v," + idA + ",10.0.1.1,26379,boot,1,10.0.0.1,6379,0,8,2,2,v,0,g,2,0,1,2,0,g,2,500000000,3,0,p,10.0.0.1,6379,0,1,v," + idA + ",10.0.1.1,26379,0")
	f.Fuzz(func(t *testing.T, line string) {
		RegisterTestingT(t)
		c := watching(core.Options{})
		c.Hello(0, "10.0.1.1,26379,"+idA+",0,one,10.0.0.1,6379,0")
		c.Hello(0, line)
		c.PeerCommand(0, strings.Split(line, ","))
		c.Tick(time.Second)
		c.Group(time.Second, "one")
		// Whatever it has taken in, it must be able to start from.
		start(core.Options{}, *c.State())
	})
}
