package clients

import (
	"context"
	"os"
	"regexp"
	"strconv"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

// workerDownAfter leaves room for a pause that outlasts a lease, and is still no failure.
const workerDownAfter = 4 * time.Second

// queue is a program that adds jobs or works on them, and prints "added <job>" or "completed <job>".
type queue struct {
	interpreter, file string
	// parked asks for the jobs that the library will run again, or report, only after a timeout of its own.
	parked []any
	// pops is set if a job is in no list between the pop and the worker's next command. An abrupt fault can then drop it.
	pops bool
	// lastWords, if set, is in the output of a worker that has exited because a pipeline broke, which redis-py 4.3 never retries.
	lastWords string
}

// fault happens to the primary, and returns when the group has dealt with it.
type fault struct {
	strike func(g *procgroup.Group, primary *procgroup.Process)
	abrupt bool // the primary has no chance to hand over
}

var (
	bySwitchover = fault{strike: func(g *procgroup.Group, _ *procgroup.Process) {
		switchover(g)
		grouptest.Settle(g) // Redis demotes the old primary only seconds later
	}}
	bySIGTERM = fault{strike: func(g *procgroup.Group, primary *procgroup.Process) {
		Expect(primary.Stop(context.Background())).To(Succeed())
		grouptest.AwaitFailover(g, primary)
	}}
	byCrash = fault{abrupt: true, strike: func(g *procgroup.Group, _ *procgroup.Process) { crash(g) }}
	// The programs still reach the old primary, so only it can send them away.
	byPartition = fault{abrupt: true, strike: func(g *procgroup.Group, primary *procgroup.Process) {
		g.Isolate(primary)
		grouptest.AwaitFailover(g, primary)
	}}
	byPause = fault{strike: func(g *procgroup.Group, primary *procgroup.Process) {
		primary.Freeze()
		time.Sleep(workerDownAfter * 7 / 10)
		primary.Resume()
		Expect(grouptest.Settle(g)).To(BeIdenticalTo(primary))
	}}
)

// workerGroup is Redis's if TEST_WORKERS_ON says so, to see what a library does there.
func workerGroup() *procgroup.Group {
	GinkgoHelper()
	opts := procgroup.Options{
		Nodes: grouptest.PicketServer().Times(3), Sentinels: grouptest.PicketSentinel().Times(3),
		WriteSafety: "replicated", DownAfter: workerDownAfter, Cuttable: true,
	}
	if os.Getenv("TEST_WORKERS_ON") == "redis" {
		opts.Nodes, opts.Sentinels = grouptest.RedisServer().Times(3), grouptest.RedisSentinel().Times(3)
	}
	return grouptest.Start(opts)
}

// route returns the arguments by which a program finds the primary.
type route func(g *procgroup.Group, advised bool) []string

func bySentinels(g *procgroup.Group, _ bool) []string {
	return append([]string{g.Name()}, g.SentinelAddrs()...)
}

func byProxy(g *procgroup.Group, advised bool) []string {
	GinkgoHelper()
	addr := freeAddr()
	proxy := testkit.Run(testkit.Binary(), "proxy", g.Name(), "-s", g.SentinelAddrs()[0], "--listen", addr, "--close-uncertain="+strconv.FormatBool(advised))
	Eventually(proxy.Out).Should(gbytes.Say("Ready to accept"))
	return []string{"-", addr}
}

func (q queue) run(role string, target []string) *gexec.Session {
	GinkgoHelper()
	return testkit.Run(q.interpreter, append([]string{"programs/" + q.file, role}, target...)...)
}

var jobName = regexp.MustCompile(`job-\d+-\d+`)

func (q queue) parkedJobs(g *procgroup.Group) (names []string) {
	GinkgoHelper()
	primary, err := g.Primary(context.Background())
	if q.parked == nil || err != nil {
		return nil
	}
	entries, _ := primary.Do(context.Background(), q.parked...).StringSlice()
	for _, entry := range entries {
		names = append(names, jobName.FindString(entry))
	}
	return names
}

// survives gives the programs the settings of docs/clients.md only where the manual says that they need them.
func (q queue) survives(via route, f fault, busy bool) {
	installed(q.interpreter)
	advised := f.abrupt && os.Getenv("TEST_WORKERS_UNADVISED") == ""
	if advised && busy {
		GinkgoT().Setenv("AS_ADVISED", "1")
	}
	g := workerGroup()
	target := via(g, advised)
	workers, producers := []*gexec.Session{q.run("work", target)}, []*gexec.Session{q.run("add", target)}
	completed := func() []string {
		if worker := workers[len(workers)-1]; worker.ExitCode() >= 0 {
			Expect(advised && busy && q.lastWords != "" && len(workers) == 1).To(BeTrue(), "the worker has exited")
			Expect(string(worker.Err.Contents())).To(ContainSubstring(q.lastWords))
			AddReportEntry("the worker was started again")
			workers = append(workers, q.run("work", target))
		}
		return printedBy("completed", workers...)
	}
	unfinished := func() []string { return missing(printedBy("added", producers...), completed()) }
	stopAdding := func() { producers[len(producers)-1].Kill().Wait(testkit.Patience) }
	expectProgress(completed)
	if !busy {
		stopAdding()
		Eventually(unfinished).Should(BeEmpty())
		Eventually(q.parkedJobs).WithArguments(g).Should(BeEmpty())
		Eventually(grouptest.Settle(g).Info).WithArguments(context.Background()).Should(HaveKeyWithValue("blocked_clients", "1"))
	}

	f.strike(g, grouptest.Settle(g))

	if !busy {
		producers = append(producers, q.run("add", target))
	}
	expectProgress(completed)
	stopAdding()
	lost := func() []string { return missing(unfinished(), q.parkedJobs(g)) }
	if busy && f.abrupt && q.pops {
		Eventually(lost).Should(Or(BeEmpty(), HaveLen(1)))
	} else {
		Eventually(lost).Should(BeEmpty())
	}
}

var _ = DescribeTableSubtree("A worker of", Label("workers"), func(q queue) {
	DescribeTableSubtree("connected", func(via route) {
		DescribeTableSubtree("goes on, and no job is lost, through", func(f fault) {
			It("when idle", func() { q.survives(via, f, false) })
			It("when busy", func() { q.survives(via, f, true) })
		},
			Entry("a switchover", bySwitchover),
			Entry("SIGTERM", bySIGTERM),
			Entry("a crash", byCrash),
			Entry("a partition", byPartition),
			Entry("a pause shorter than down-after", byPause),
		)
	},
		Entry("by the sentinels", route(bySentinels)),
		Entry("by the proxy", route(byProxy)),
	)
},
	Entry("Celery", queue{interpreter: "/usr/bin/python3", file: "celery_jobs.py", parked: []any{"HVALS", "unacked"}, pops: true}),
	Entry("RQ", queue{interpreter: "/usr/bin/python3", file: "rq_jobs.py", parked: []any{"ZRANGE", "rq:wip:default", 0, -1}, pops: true, lastWords: "in _execute_transaction"}),
	Entry("phpredis", queue{interpreter: "php", file: "phpredis_jobs.php"}),
)
