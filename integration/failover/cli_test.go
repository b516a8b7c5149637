package failover_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"
	"github.com/redis/go-redis/v9"

	"picket/internal/drill"
	"picket/internal/guard"
	"picket/internal/testkit"
)

// commandPatience covers a drill on Redis, which takes 20 s to demote an old primary, and more after a split vote.
const commandPatience = 2 * time.Minute

// picket runs a command to its end.
func picket(args ...string) *gexec.Session {
	GinkgoHelper()
	return testkit.Run(testkit.Binary(), args...).Wait(commandPatience)
}

func decode[T any](session *gexec.Session) (value T) {
	GinkgoHelper()
	Expect(json.Unmarshal(session.Out.Contents(), &value)).To(Succeed())
	return value
}

// submatches returns the first group of every match in what the command has printed.
func submatches(session *gexec.Session, pattern string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(session.Out.Contents(), -1) {
		found = append(found, string(match[1]))
	}
	return found
}

func sendSignal(pid string, sig syscall.Signal) error {
	n, err := strconv.Atoi(pid)
	Expect(err).NotTo(HaveOccurred())
	return syscall.Kill(n, sig)
}

var _ = Describe("picket up", func() {
	var dir string
	BeforeEach(func() { dir = filepath.Join(GinkgoT().TempDir(), "my data") })
	up := func() (*gexec.Session, *redis.Client) {
		GinkgoHelper()
		session := testkit.Run(testkit.Binary(), "up", "--dir", dir, "--port", "0", "--sentinel-port", "0", "--http-port", "0")
		Eventually(session.Out).Should(gbytes.Say("Ready"))
		client := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "mymaster", SentinelAddrs: submatches(session, `sentinel\d +sentinel +(\S+)`)})
		DeferCleanup(client.Close)
		return session, client
	}

	It("runs six processes, shows a failover, stops them on Ctrl-C, and carries on the next time", func() {
		session, client := up()
		pids := submatches(session, `:\d+ +(\d+) +http`)
		Expect(pids).To(HaveLen(6))
		Expect(string(session.Out.Contents())).To(ContainSubstring(dir))
		Expect(client.Info(ctx, "replication").Result()).To(ContainSubstring("write_safety:replicated"))
		Expect(client.Set(ctx, "k", "v", 0).Err()).To(Succeed())
		pages := submatches(session, `(http://\S+)`)
		Expect(pages).To(HaveLen(7))
		for _, url := range pages {
			Expect(fetch(url)).To(MatchRegexp("(?i)picket"))
		}

		second := picket("up", "--dir", dir)
		Expect(second).To(gexec.Exit(1))
		Expect(second.Err).To(gbytes.Say(`port \d+ is already in use`))

		Expect(sendSignal(submatches(session, `kill -9 (\d+)`)[0], syscall.SIGKILL)).To(Succeed())
		Eventually(session.Out).Should(gbytes.Say(`clients are sent to node\d`))
		Eventually(func() error { return client.Append(ctx, "other", "w").Err() }).Should(Succeed())

		Eventually(session.Interrupt()).Should(gexec.Exit(0))
		for _, pid := range pids {
			Expect(sendSignal(pid, 0)).To(MatchError(syscall.ESRCH))
		}

		session, client = up()
		Expect(client.Get(ctx, "k").Result()).To(Equal("v"))
		Expect(client.Exists(ctx, "other").Result()).To(BeEquivalentTo(1))
		Eventually(session.Interrupt()).Should(gexec.Exit(0))

		moved := picket("up", "--dir", dir, "--port", fmt.Sprint(testkit.FreePort()))
		Expect(moved).To(gexec.Exit(1))
		Expect(moved.Err).To(gbytes.Say("was made with --port"))
	})

	It("names a port that is taken, and leaves no folder", func() {
		node := testkit.StartPicket()
		session := picket("up", "--dir", dir, "--port", fmt.Sprint(node.Port), "--sentinel-port", "0", "--http-port", "0")
		Expect(session).To(gexec.Exit(1))
		Expect(session.Err).To(gbytes.Say(`port %d is already in use(?s).*--port`, node.Port))
		Expect(dir).NotTo(BeADirectory())
	})
})

func fetch(url string) (string, error) {
	response, err := http.Get(url)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return string(body), err
}

var _ = Describe("picket drill", func() {
	var scratch string
	BeforeEach(func() {
		testkit.Binary()
		scratch = GinkgoT().TempDir()
	})
	// The drill's folders go to scratch, where the specs can see that none is left.
	start := func(args ...string) *gexec.Session {
		return testkit.Run("env", append([]string{"TMPDIR=" + scratch, "PICKET_REQUIREPASS=meant-for-another-server", testkit.Binary(), "drill"}, args...)...)
	}

	It("reports a timeline as JSON and HTML, and leaves nothing behind", func() {
		page := filepath.Join(GinkgoT().TempDir(), "report.html")
		session := start("--down-after", downAfter.String(), "--json", "--html", page).Wait(commandPatience)
		Expect(session).To(gexec.Exit(0))
		Expect(session.Err).To(gbytes.Say(`\[1/1\] kill: kill node\d`))

		report := decode[drill.Report](session)
		Expect(report.WriteSafety).To(Equal(replicated))
		Expect(report.Runs).To(HaveLen(1))
		var kinds []drill.Kind
		for _, entry := range report.Runs[0].Timeline {
			kinds = append(kinds, entry.Kind)
		}
		Expect(kinds).To(ContainElements(drill.KindFault, drill.KindSubjectiveDown, drill.KindObjectiveDown,
			drill.KindVote, drill.KindPromotion, drill.KindFirstWrite))
		Expect(report.Runs[0].Gap.Duration()).To(BeNumerically(">", guard.ShortLease/2), "the lease is outwaited")
		Expect(os.ReadFile(page)).To(And(ContainSubstring("<svg"), ContainSubstring("No acknowledged write was lost")))
		Expect(os.ReadDir(scratch)).To(BeEmpty())
	})

	It("fails each run whose gap is over --max-outage", func() {
		session := start("switchover", "--runs", "2", "--down-after", downAfter.String(), "--max-outage", "100us").Wait(commandPatience)
		Expect(session).To(gexec.Exit(1))
		Expect(session.Out).To(gbytes.Say(`writes stopped for(?s).*switchover +0 of 2`))
	})

	It("shows the writes that Redis loses in a partition", SpecPriority(1), func() { // the longest, so it starts first
		session := start("partition", "--server", testkit.Peer("redis-server"), "--sentinel", testkit.Peer("redis-sentinel")).Wait(commandPatience)
		Expect(session).To(gexec.Exit(1))
		Expect(session.Out).To(gbytes.Say(`[1-9][\d,]+ acknowledged writes were lost`))
	})

	It("cleans up on Ctrl-C", func() {
		session := start("freeze", "--down-after", "2s")
		Eventually(session.Err).Should(gbytes.Say("freeze node"))
		Expect(os.ReadDir(scratch)).To(HaveLen(1))
		Eventually(session.Interrupt()).Should(gexec.Exit(2))
		Expect(os.ReadDir(scratch)).To(BeEmpty())
	})

	DescribeTable("exits with 2 and says why when it cannot run", func(reason string, args ...string) {
		session := start(args...).Wait(commandPatience)
		Expect(session).To(gexec.Exit(2))
		Expect(session.Err).To(gbytes.Say(reason))
		Expect(os.ReadDir(scratch)).To(BeEmpty())
	},
		Entry(nil, `no scenario is called "meteor"; there are kill`, "meteor"),
		Entry(nil, "--runs must be at least 1", "--runs", "0"),
		Entry(nil, `not "safe"`, "--write-safety", "safe"),
		Entry(nil, "needs Picket as both", "--write-safety", "fenced", "--server", "true"),
		Entry(nil, "--server: .*not found", "--server", "no-such-server"),
		Entry(nil, "ended at its start", "--server", "false"),
		Entry(nil, "--html: .*no such file", "--html", "no/such/folder/report.html"),
	)
})
