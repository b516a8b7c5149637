package clients

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/hibiken/asynq"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"
	"github.com/redis/go-redis/v9"

	"picket/internal/resp"
	"picket/internal/testkit"
)

// monitor returns the commands that a server runs during work: those of clients, and those of scripts.
func monitor(n *testkit.Node, work func()) (sent, scripted [][]string) {
	GinkgoHelper()
	const end = "end of the recording"
	watcher := n.Dial()
	Expect(watcher.Ask("MONITOR")).To(Equal("+OK"))
	work()
	n.Dial().Do("ECHO", end)
	for {
		origin, line, _ := strings.Cut(watcher.Receive().Text, "] ")
		words, ok := resp.SplitArgs([]byte(line))
		Expect(ok).To(BeTrue(), line)
		var args []string
		for _, word := range words {
			args = append(args, string(word))
		}
		switch {
		case slices.Contains(args, end):
			return sent, scripted
		case strings.HasSuffix(origin, " lua"):
			scripted = append(scripted, args)
		default:
			sent = append(sent, args)
		}
	}
}

// inAnyOrder spells texts without the order that hashing decides: their own, and that of a JSON object's keys.
func inAnyOrder(texts []string) string {
	for i, text := range texts {
		var object map[string]json.RawMessage
		if json.Unmarshal([]byte(text), &object) == nil {
			characters := []byte(text)
			slices.Sort(characters)
			texts[i] = string(characters)
		}
	}
	slices.Sort(texts)
	return strings.Join(texts, " ")
}

func spellReply(reply resp.Value) string {
	texts := []string{reply.Text}
	for _, item := range reply.Items {
		texts = append(texts, spellReply(item))
	}
	return string(rune(reply.Kind)) + "(" + inAnyOrder(texts) + ")"
}

// replay returns the replies of a recording's scripts, and the commands that they called.
func replay(n *testkit.Node, recording [][]string) (replies, calls []string) {
	GinkgoHelper()
	aboutTheConnection := strings.Fields("hello client quit subscribe unsubscribe bzpopmin multi exec")
	c := n.Dial()
	_, scripted := monitor(n, func() {
		for _, args := range recording {
			if name := strings.ToLower(args[0]); strings.HasPrefix(name, "eval") {
				replies = append(replies, spellReply(c.Do(args...)))
			} else if !slices.Contains(aboutTheConnection, name) {
				c.Do(args...)
			}
		}
	})
	for _, args := range scripted {
		calls = append(calls, strings.ToLower(args[0])+" "+inAnyOrder(args[1:]))
	}
	return replies, calls
}

var _ = DescribeTable("a library's scripts call and answer what they do on Redis", func(leastRuns int, use func(port string)) {
	origin := testkit.StartRedis()
	recording, _ := monitor(origin, func() { use(strconv.Itoa(origin.Port)) })
	wantReplies, wantCalls := replay(testkit.StartRedis(), recording)
	replies, calls := replay(testkit.StartPicket(), recording)
	Expect(len(wantReplies)).To(BeNumerically(">=", leastRuns))
	Expect(calls).To(HaveExactElements(wantCalls))
	Expect(replies).To(HaveExactElements(wantReplies))
},
	Entry("redsync", 2, useRedsync),
	Entry("asynq", 15, useAsynq),
	Entry("redis-py", 3, useProgram("/usr/bin/python3", "scripts.py")),
	Entry("BullMQ", 50, useProgram("node", "scripts.mjs")),
)

func useProgram(interpreter, file string) func(port string) {
	return func(port string) {
		Eventually(testkit.Run(installed(interpreter), "programs/"+file, port)).Should(gexec.Exit(0))
	}
}

func useRedsync(port string) {
	client := redis.NewClient(&redis.Options{Addr: "127.0.0.1:" + port})
	defer client.Close()
	mutex := redsync.New(goredis.NewPool(client)).NewMutex("lock", redsync.WithExpiry(10*time.Minute))
	Expect(mutex.Lock()).To(Succeed())
	Expect(mutex.Extend()).To(BeTrue())
	Expect(mutex.Unlock()).To(BeTrue())
}

func useAsynq(port string) {
	connection := asynq.RedisClientOpt{Addr: "127.0.0.1:" + port}
	client, inspector := asynq.NewClient(connection), asynq.NewInspector(connection)
	defer client.Close()
	defer inspector.Close()
	for i, option := range []asynq.Option{
		asynq.Retention(time.Hour), asynq.Unique(time.Hour), asynq.ProcessIn(time.Hour), asynq.Group("batch"), asynq.MaxRetry(0), asynq.MaxRetry(5),
	} {
		Expect(client.Enqueue(asynq.NewTask(strconv.Itoa(i), nil), option)).NotTo(BeNil())
	}
	worker := asynq.NewServer(connection, asynq.Config{Concurrency: 1, LogLevel: asynq.FatalLevel, TaskCheckInterval: 20 * time.Millisecond})
	Expect(worker.Start(asynq.HandlerFunc(func(_ context.Context, task *asynq.Task) error {
		if task.Type() >= "4" {
			return errors.New("not yet")
		}
		return nil
	}))).To(Succeed())
	Eventually(inspector.ListRetryTasks).WithArguments("default").Should(HaveLen(1))
	worker.Shutdown()
	Expect(inspector.RunAllScheduledTasks("default")).To(Equal(1))
	Expect(inspector.ArchiveAllRetryTasks("default")).To(Equal(1))
	Expect(inspector.DeleteAllArchivedTasks("default")).To(Equal(2))
	Expect(inspector.DeleteQueue("default", true)).To(Succeed())
}
