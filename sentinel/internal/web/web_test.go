package web

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/sentinel/internal/core"
	"picket/sentinel/internal/supervisor"
)

func TestWeb(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "web")
}

// timeline reads lines of "<ms> <event> <payload>", and describes the failovers in them.
func timeline(lines ...string) []string {
	var history []supervisor.Entry
	for _, line := range lines {
		words := strings.SplitN(line, " ", 3)
		ms, err := strconv.ParseInt(words[0], 10, 64)
		Expect(err).NotTo(HaveOccurred())
		history = append(history, supervisor.Entry{Time: time.UnixMilli(ms), Event: core.Event{Type: words[1], Payload: words[2]}})
	}
	var described []string
	for _, f := range failovers(history) {
		described = append(described, fmt.Sprintf("%s>%s %v", f.From, f.To, f.Steps))
	}
	return described
}

var _ = Describe("The timeline", func() {
	It("times each failover from its first step, newest first", func() {
		Expect(timeline(
			"0 +sdown slave c:3 c 3 @ g a 1",
			"100 +sdown master g a 1",
			"110 +odown master g a 1 #quorum 2/2",
			"115 +try-failover master g a 1",
			"130 +switch-master g a 1 b 2",
			"900 +try-failover master g b 2",
			"910 +switch-master g b 2 ::1 3",
		)).To(Equal([]string{
			"b:2>[::1]:3 [{Election called 0} {Clients told 10}]",
			"a:1>b:2 [{Marked down 0} {Quorum agrees 10} {Election called 15} {Clients told 30}]",
		}))
	})

	It("shows one that is stuck, without repeating its attempts", func() {
		Expect(timeline(
			"0 +sdown master g a 1",
			"10 +try-failover master g a 1",
			"20 -failover-abort-no-good-slave master g a 1",
			"9000 +try-failover master g a 1",
			"9010 -failover-abort-no-good-slave master g a 1",
		)).To(Equal([]string{"a:1> [{Marked down 0} {Election called 10} {Gave up: no good slave 20}]"}))
	})

	It("leaves out what changed nothing", func() {
		Expect(timeline(
			"0 +sdown master g a 1",
			"10 -sdown master g a 1",
			"20 +try-failover master g a 1",
			"30 -failover-abort-not-elected master g a 1",
			"500 +vote-for-leader x 1",
			"510 +protected master g a 1",
			"900 +vote-for-leader x 2",
			"910 +switch-master g a 1 b 2",
		)).To(Equal([]string{"a:1>b:2 [{Vote cast 0} {Clients told 10}]"}))
	})
})

var _ = It("takes lag from the primary's INFO, for online replicas", func() {
	Expect(lags("role:master\r\n" +
		"slave0:ip=::1,port=2,state=online,offset=900,lag=2\r\n" +
		"slave1:ip=c,port=3,state=wait_bgsave,offset=0,lag=0\r\n" +
		"master_repl_offset:1000\r\n")).To(Equal(map[string]int64{"[::1]:2": 100}))
})

var _ = It("does not count an idle group's own messages since the last acknowledgement as lag", func() {
	Expect(lags("slave0:ip=a,port=1,state=online,offset=993000,lag=1\r\n" +
		"slave1:ip=b,port=2,state=online,offset=500000,lag=0\r\n" +
		"master_repl_offset:1000000\r\n")).To(Equal(map[string]int64{"a:1": 0, "b:2": 500000}))
})
