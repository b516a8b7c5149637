package stories

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"

	"picket/internal/inspect"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

// serves waits until the sentinels agree on a primary, and it takes a write.
func (d *deployment) serves() {
	GinkgoHelper()
	d.writeToPrimary(1)
}

// settles waits until every running process has its place, and on Picket until the group is protected.
func (d *deployment) settles() *process {
	GinkgoHelper()
	Eventually(d.Settled).WithArguments(ctx).Should(Succeed())
	return d.primary()
}

// isWhole is how most stories end: the group serves, has settled, and has lost nothing.
func (d *deployment) isWhole() {
	GinkgoHelper()
	// Until it has settled, Redis may take a write on a node that is about to be deposed.
	d.onPicket(d.serves)
	d.settles()
	d.serves()
	d.allHoldEverything()
}

// lacks returns the acknowledged writes that a node does not have.
func (d *deployment) lacks(p *process) ([]string, error) {
	c := p.Client()
	defer c.Close()
	wanted := d.written.all()
	held, err := c.SMembersMap(ctx, writtenKey).Result()
	return slices.DeleteFunc(wanted, func(item string) bool { _, ok := held[item]; return ok }), err
}

func (d *deployment) holdEverything(nodes ...*process) {
	GinkgoHelper()
	for _, p := range nodes {
		Eventually(d.lacks).WithArguments(p).Should(BeEmpty(), "%s lacks acknowledged writes", p)
	}
}

func (d *deployment) allHoldEverything() {
	GinkgoHelper()
	d.holdEverything(running(d.Nodes())...)
}

// losesNothingSilently accepts a write that the primary lacks only if some node has saved it in a file.
func (d *deployment) losesNothingSilently() {
	GinkgoHelper()
	Eventually(func() ([]string, error) {
		files, _ := filepath.Glob(filepath.Join(d.Options().Dir, "*", "discarded-*"))
		lost, err := d.lacks(d.primary())
		for _, file := range files {
			saved, _ := os.ReadFile(file)
			lost = slices.DeleteFunc(lost, func(item string) bool { return bytes.Contains(saved, []byte(item)) })
		}
		return lost, err
	}).Should(BeEmpty(), "writes are neither on the primary nor in a discarded-* file")
}

// survivesACrash kills the primary, and any others with it, and returns its successor.
func (d *deployment) survivesACrash(others ...*process) *process {
	GinkgoHelper()
	old := d.primary()
	d.allHoldEverything()
	d.crash(append(others, old)...)
	successor := grouptest.AwaitFailover(d.Group, old)
	d.serves()
	d.holdEverything(successor)
	return successor
}

// keepsServing expects the primary to take every write for a while, with hardly an election.
func (d *deployment) keepsServing(period time.Duration) {
	GinkgoHelper()
	d.staysCalm(func() {
		Consistently(d.onPrimary, period).WithArguments(d.written.add).Should(Succeed())
	})
}

// staysCalm allows for the election that begins or ends protection, and for a split vote in it.
func (d *deployment) staysCalm(during func()) {
	GinkgoHelper()
	epochs := func() int {
		seen := map[string]bool{}
		for _, e := range d.Events("+new-epoch") {
			seen[e.Payload] = true
		}
		return len(seen)
	}
	before := epochs()
	during()
	Expect(epochs()-before).To(BeNumerically("<=", 3), "elections")
}

// answersReads expects the node that the sentinels name to answer a read.
func (d *deployment) answersReads() error {
	return d.onPrimary(func(c *redis.Client) error { return c.SCard(ctx, writtenKey).Err() })
}

// writable returns the running nodes that acknowledge a write.
func (d *deployment) writable() []*process {
	return slices.DeleteFunc(running(d.Nodes()), func(p *process) bool { return p.Do(ctx, "SET", "probe", "1").Err() != nil })
}

// knowEachOther waits for what a failover needs in a group that may not be protected.
func (d *deployment) knowEachOther() {
	GinkgoHelper()
	for _, s := range running(d.Sentinels()) {
		Eventually(func(g Gomega) {
			view, err := s.View(ctx)
			g.Expect(err).NotTo(HaveOccurred())
			g.Expect(view.Int("num-slaves")).To(BeNumerically(">=", len(running(d.Nodes()))-1))
			g.Expect(view.Int("num-other-sentinels")).To(BeNumerically(">=", len(running(d.Sentinels()))-1))
		}).Should(Succeed())
	}
}

// info polls a node's INFO.
func info(p *process) func() (inspect.Fields, error) {
	return func() (inspect.Fields, error) { return p.Info(ctx) }
}

// doctor returns what `picket doctor` prints, led by its exit status.
func (d *deployment) doctor() string {
	var addrs []string
	for _, s := range running(d.Sentinels()) {
		addrs = append(addrs, s.DirectAddr())
	}
	login := d.Options().Access
	session := testkit.Run(testkit.Binary(), "doctor", "--sample", "20ms", "--sentinel", strings.Join(addrs, ","),
		"--password", login.Node.Password, "--sentinel-password", login.Sentinel.Password).Wait(testkit.Patience)
	return fmt.Sprintf("exit %d\n%s%s", session.ExitCode(), session.Out.Contents(), session.Err.Contents())
}

// doctorSays waits until the doctor's words match a pattern, and blame neither logins nor TLS.
func (d *deployment) doctorSays(pattern string, args ...any) {
	GinkgoHelper()
	Eventually(d.doctor).WithPolling(300 * time.Millisecond).Should(
		And(MatchRegexp(pattern, args...), Not(MatchRegexp("auth-pass|masterauth|TLS"))))
}

func (d *deployment) doctorIsContent() {
	GinkgoHelper()
	d.doctorSays("^exit 0\n")
}
