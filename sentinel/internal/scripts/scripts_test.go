package scripts_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/sentinel/internal/scripts"
)

func TestScripts(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(20 * time.Second)
	RunSpecs(t, "scripts")
}

var _ = Describe("Runner", func() {
	var (
		runner *scripts.Runner
		events chan string
		path   string
	)
	script := func(body string) {
		Expect(os.WriteFile(path, []byte("#!/bin/sh\n"+body+"\n"), 0o755)).To(Succeed())
	}
	output := func() string {
		data, _ := os.ReadFile(path + ".out")
		return string(data)
	}

	BeforeEach(func() {
		path = filepath.Join(GinkgoT().TempDir(), "a script")
		events = make(chan string, 512)
		runner = scripts.NewRunner(filepath.Dir(path), func(event, payload string) { events <- event + " " + payload })
		runner.SetTiming(scripts.Timing{MaxRuntime: time.Minute, RetryDelay: time.Microsecond})
		DeferCleanup(runner.Close)
	})

	It("passes arguments as they are", func() {
		script(`printf '[%s]' "$@" > "$0.out"`)
		runner.Schedule(path, "+sdown", "two words; $(echo x) `echo y`")
		Eventually(output).Should(Equal("[+sdown][two words; $(echo x) `echo y`]"))
		Eventually(runner.Pending).Should(BeEmpty())
		Expect(events).To(BeEmpty())
	})

	DescribeTable("retries by exit status", func(ending, report string, runs int) {
		script(`printf x >> "$0.out"; ` + ending)
		runner.Schedule(path)
		Eventually(events).Should(Receive(Equal("-script-error " + path + " " + report)))
		Expect(output()).To(Equal(strings.Repeat("x", runs)))
	},
		Entry("1 is retried", "exit 1", "0 1", 10),
		Entry("a signal is retried", "kill -9 $$", "9 0", 10),
		Entry("2 is final", "exit 2", "0 2", 1),
	)

	It("kills a script that runs too long, and schedules it again", func() {
		script("sleep 60")
		runner.SetTiming(scripts.Timing{MaxRuntime: 50 * time.Millisecond, RetryDelay: time.Hour})
		runner.Schedule(path)
		Eventually(events).Should(Receive(HavePrefix("-script-timeout " + path)))
		Expect(runner.Pending()).To(ConsistOf(And(HaveField("PID", 0), HaveField("Attempts", 1))))
	})

	It("reports a script that has gone", func() {
		runner.Schedule(path)
		Eventually(events).Should(Receive(Equal("-script-error " + path + " 0 2")))
	})

	It("bounds the queue, and says what it drops", func() {
		script("exec sleep 60")
		for range 300 {
			runner.Schedule(path)
		}
		Expect(runner.Pending()).To(HaveLen(256))
		Expect(events).To(HaveLen(44))
	})
})
