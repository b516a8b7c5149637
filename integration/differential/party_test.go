package differential

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"

	"picket/internal/resp"
	"picket/internal/testkit"
)

// A party is several connections to one server, which take turns. A turn ends when
// all that it caused has arrived, so that two servers can be compared turn by turn.
type party struct {
	admin  *testkit.Client
	guests []*guest
}

type guest struct {
	*testkit.Client
	id      string
	replies chan resp.Value
	// blocked guests have an unanswered turnEnd behind their command.
	blocked bool
}

const (
	// The even guests speak RESP2, and the odd ones RESP3.
	guests = 4
	// turnEnd follows each command. A subscriber may send it too.
	turnEnd = "PING turn-end"
)

func newParty(node *testkit.Node) *party {
	p := &party{admin: node.Dial()}
	for i := range guests {
		g := &guest{Client: node.Dial(), replies: make(chan resp.Value, 1000)}
		g.Do("HELLO", strconv.Itoa(2+i%2))
		g.id = g.Do("CLIENT", "ID").Text
		p.guests = append(p.guests, g)
		go g.listen()
	}
	p.admin.Do("CONFIG", "RESETSTAT") // the probe for readiness may have been told LOADING
	return p
}

func (g *guest) listen() {
	defer close(g.replies)
	for {
		reply, err := g.TryReceive(time.Hour)
		if err != nil {
			return
		}
		g.replies <- reply
	}
}

// turn has a guest send commands, separated by "; ", in which @2 is the id of guest 2. It returns what each guest then got.
func (p *party) turn(who int, lines string) (got [guests][]string) {
	for i, g := range p.guests {
		lines = strings.ReplaceAll(lines, fmt.Sprint("@", i), g.id)
	}
	got[who] = p.play(p.guests[who], strings.ReplaceAll(lines, "; ", "\r\n")+"\r\n")
	// Twice, since a guest that has been served may go on to cause more.
	for range 2 {
		for i, g := range p.guests {
			got[i] = append(got[i], p.play(g, "")...)
		}
	}
	return got
}

var blockedFlag = regexp.MustCompile(` flags=\w*b`)

// play sends commands, unless the guest is blocked, and reads until they are answered or it is.
func (p *party) play(g *guest, commands string) (replies []string) {
	GinkgoHelper()
	if !g.blocked {
		g.SendRaw(commands + turnEnd + "\r\n")
	}
	for began := time.Now(); time.Since(began) < testkit.Patience; {
		if (g.blocked || time.Since(began) > time.Millisecond) && blockedFlag.MatchString(p.admin.Do("CLIENT", "LIST", "ID", g.id).Text) {
			g.blocked = true
			return replies
		}
		select {
		case reply, open := <-g.replies:
			text := withoutOrder(reply).String()
			if g.blocked = false; !open || strings.Contains(text, "turn-end") && reply.Kind != resp.Simple {
				return replies
			}
			if strings.HasPrefix(text, "-NOGROUP") { // 7.2 gives a blocked client the usual text, and 7.0 one of its own
				text = "-NOGROUP"
			}
			replies = append(replies, text)
		case <-time.After(time.Millisecond):
		}
	}
	Fail("a guest has no reply, and is not blocked")
	return nil
}

// counters returns those of INFO's fields that start with one of the prefixes.
func (p *party) counters(prefixes []string) (lines []string) {
	for line := range strings.Lines(p.admin.Do("INFO", "everything").Text) {
		if slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(line, prefix) }) {
			lines = append(lines, timings.ReplaceAllString(strings.TrimSpace(line), ""))
		}
	}
	slices.Sort(lines)
	return lines
}

var timings = regexp.MustCompile(`,(usec|usec_per_call|avg_ttl)=[\d.]+`)
