package clients

import (
	"context"
	"time"

	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/hibiken/asynq"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"
)

var _ = Describe("through a switchover and a crash", func() {
	It("asynq accounts for every task that was enqueued", func() {
		g := startGroup()
		connection := asynq.RedisFailoverClientOpt{MasterName: g.Name(), SentinelAddrs: g.SentinelAddrs()}
		var handled ledger
		worker := asynq.NewServer(connection, asynq.Config{
			Concurrency: 4, LogLevel: asynq.FatalLevel, TaskCheckInterval: 20 * time.Millisecond, ShutdownTimeout: 100 * time.Millisecond,
		})
		Expect(worker.Start(asynq.HandlerFunc(func(_ context.Context, task *asynq.Task) error {
			handled.add(string(task.Payload()))
			return nil
		}))).To(Succeed())
		DeferCleanup(worker.Shutdown)
		client := asynq.NewClient(connection)
		DeferCleanup(client.Close)
		enqueued := produce(func(ctx context.Context, name string) error {
			_, err := client.EnqueueContext(ctx, asynq.NewTask("note", []byte(name)))
			return err
		})

		throughFailovers(g, handled.all)

		// A task that was taken as the primary fell stays active until its lease, of 30 s, has run out.
		inspector, wanted := asynq.NewInspector(connection), enqueued()
		DeferCleanup(inspector.Close)
		Eventually(func(g Gomega) {
			active, err := inspector.ListActiveTasks("default", asynq.PageSize(1000))
			g.Expect(err).NotTo(HaveOccurred())
			known := handled.all()
			for _, task := range active {
				known = append(known, string(task.Payload))
			}
			g.Expect(missing(wanted, known)).To(BeEmpty())
		}).Should(Succeed())
	})

	It("a redsync lock stays with its holder", func(ctx SpecContext) {
		g := startGroup()
		mutex := func() *redsync.Mutex {
			client := redis.NewFailoverClient(g.FailoverOptions())
			DeferCleanup(client.Close)
			return redsync.New(goredis.NewPool(client)).NewMutex("lock", redsync.WithExpiry(10*time.Minute))
		}
		holder, rival := mutex(), mutex()
		Expect(holder.LockContext(ctx)).To(Succeed())
		var refusals ledger
		stolen := produce(func(ctx context.Context, name string) error {
			defer refusals.add(name)
			return rival.TryLockContext(ctx)
		})

		throughFailovers(g, refusals.all)

		Eventually(holder.ExtendContext).WithContext(ctx).Should(BeTrue())
		Expect(stolen()).To(BeEmpty())
		Expect(holder.UnlockContext(ctx)).To(BeTrue())
		Eventually(stolen).Should(HaveLen(1))
	})

	It("BullMQ completes every job that was added, delayed ones too", func() {
		installed("node")
		g := startGroup()
		printed := runProgram(g, "node", "bullmq.mjs")
		throughFailovers(g, func() []string { return printed("completed") })
		wanted := printed("added")
		Eventually(func() []string { return missing(wanted, printed("completed")) }).Should(BeEmpty())
	})
})
