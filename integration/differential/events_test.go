package differential

import (
	"fmt"
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

// eventFeed is a subscription to all of a server's keyspace events.
type eventFeed struct{ *testkit.Client }

func followEvents(s *side) eventFeed {
	Expect(s.admin.Ask("CONFIG SET notify-keyspace-events KAn")).To(Equal("+OK"))
	feed := eventFeed{s.node.Dial()}
	feed.Ask("PSUBSCRIBE __keyspace*")
	return feed
}

// drain returns the events since the last call.
func (f eventFeed) drain() (events []string) {
	const channelField, eventField = 2, 3
	f.Tell("PING")
	for message := f.Receive().Texts(); message[0] != "pong"; message = f.Receive().Texts() {
		// Redis 7.0 creates a consumer when it first gets an entry, and 7.2 when it first asks.
		if message[eventField] != "xgroup-createconsumer" && message[eventField] != "xgroup-delconsumer" {
			events = append(events, message[eventField]+" "+message[channelField])
		}
	}
	return events
}

var _ = Describe("keyspace events", func() {
	It("are Redis's, in the same order", func() {
		f := mixed(false)
		f.Forms = slices.DeleteFunc(f.Forms, func(one form) bool { return one.Mirror != nil })
		g, picket, redis := newGenerator(uint64(seed()), 1), newSide(testkit.StartPicket(), f, 2), newSide(testkit.StartRedis(), f, 2)
		commands := readCatalog(picket.admin.Do("COMMAND"))
		ours, theirs := followEvents(picket), followEvents(redis)
		findings, compared, diverged := map[string]string{}, 0, false
		for i := range 2 * rounds() * stepsPerRound {
			if diverged || i%stepsPerRound == 0 {
				picket.reset()
				redis.reset()
				Expect(ours.drain()).To(Equal(theirs.drain()))
			}
			s := f.nextCalls(g, commands, 1)[0]
			_, diverged = s.agree(picket.do(s)[0], redis.do(s)[0])
			got, want := ours.drain(), theirs.drain()
			compared += len(want)
			// A BITFIELD whose writes all fail may still grow the string. We count that as a change, and Redis does not.
			if !diverged && (!is(s.args, "BITFIELD") || !slices.Contains(s.args, "FAIL")) && !slices.Equal(got, want) {
				name, _ := commands.name(s.args)
				findings[name] = fmt.Sprintf("%.300s\n  picket %s\n   redis %s", inFlight, strings.Join(got, ", "), strings.Join(want, ", "))
			}
		}
		failOn(findings)
		Expect(compared).To(BeNumerically(">", stepsPerRound/10))
	})
})
