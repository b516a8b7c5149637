package clients

import (
	"context"
	"os"
	"regexp"
	"slices"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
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
	// pops is set if a job is in no list between the pop and the worker's next command. A broken connection then drops it.
	pops bool
	// quitsMidJob is set if the worker exits when a connection breaks during a job, as it does with Redis.
	quitsMidJob bool
}

// fault happens to the primary, and returns when the group has dealt with it.
type fault struct {
	strike func(g *procgroup.Group, primary *procgroup.Process)
	closes bool // clients lose their connections
}

var (
	bySwitchover = fault{closes: true, strike: func(g *procgroup.Group, _ *procgroup.Process) { switchover(g) }}
	bySIGTERM    = fault{closes: true, strike: func(g *procgroup.Group, primary *procgroup.Process) {
		Expect(primary.Stop(context.Background())).To(Succeed())
		grouptest.AwaitFailover(g, primary)
	}}
	byCrash = fault{closes: true, strike: func(g *procgroup.Group, _ *procgroup.Process) { crash(g) }}
	// The programs still reach the old primary, so only it can send them away.
	byPartition = fault{closes: true, strike: func(g *procgroup.Group, primary *procgroup.Process) {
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

// run starts the program in a process group of its own, since workers fork.
func (q queue) run(g *procgroup.Group, role string) *gexec.Session {
	GinkgoHelper()
	session := testkit.Run("setsid", append([]string{q.interpreter, "programs/" + q.file, role, g.Name()}, g.SentinelAddrs()...)...)
	DeferCleanup(func() { _ = syscall.Kill(-session.Command.Process.Pid, syscall.SIGKILL) })
	return session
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

func (q queue) survives(f fault, busy bool) {
	installed(q.interpreter)
	g := workerGroup()
	workers, producers := []*gexec.Session{q.run(g, "work")}, []*gexec.Session{q.run(g, "add")}
	completed := func() []string {
		if workers[len(workers)-1].ExitCode() >= 0 {
			Expect(busy && f.closes && q.quitsMidJob).To(BeTrue(), "the worker has exited")
			AddReportEntry("the worker was started again")
			workers = append(workers, q.run(g, "work"))
		}
		return printedBy("completed", workers...)
	}
	unfinished := func() []string {
		return missing(printedBy("added", producers...), slices.Concat(completed(), q.parkedJobs(g)))
	}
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
		producers = append(producers, q.run(g, "add"))
	}
	expectProgress(completed)
	stopAdding()
	inFlight := 0
	if busy && q.pops && f.closes {
		inFlight = 1
	}
	Eventually(func() int { return len(unfinished()) }).Should(BeNumerically("<=", inFlight))
}

var _ = DescribeTableSubtree("A worker of", Label("workers"), func(q queue) {
	DescribeTableSubtree("goes on, and no job is lost, through", func(f fault) {
		It("when idle", func() { q.survives(f, false) })
		It("when busy", func() { q.survives(f, true) })
	},
		Entry("a switchover", bySwitchover),
		Entry("SIGTERM", bySIGTERM),
		Entry("a crash", byCrash),
		Entry("a partition", byPartition),
		Entry("a pause shorter than down-after", byPause),
	)
},
	Entry("Celery", queue{interpreter: "/usr/bin/python3", file: "celery_jobs.py", parked: []any{"HVALS", "unacked"}, pops: true}),
	Entry("RQ", queue{interpreter: "/usr/bin/python3", file: "rq_jobs.py", parked: []any{"ZRANGE", "rq:wip:default", 0, -1}, pops: true, quitsMidJob: true}),
	Entry("phpredis", queue{interpreter: "php", file: "phpredis_jobs.php"}),
)
