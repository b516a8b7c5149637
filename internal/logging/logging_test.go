package logging_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/logging"
)

func TestLogging(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "logging")
}

func open(args ...string) (zerolog.Logger, *bytes.Buffer) {
	GinkgoHelper()
	cfg, err := config.LoadServer(args)
	Expect(err).NotTo(HaveOccurred())
	var out bytes.Buffer
	log, err := logging.Open(&cfg.Common, &out)
	Expect(err).NotTo(HaveOccurred())
	return log, &out
}

var _ = Describe("the log", func() {
	const awkward = "a\r\nb\x1b[2J\u2028"

	It("keeps any text on one printable line", func() {
		log, out := open()
		log.Warn().Str("name", awkward).Bytes("key", []byte(awkward)).Strs("list", []string{awkward}).Err(errors.New(awkward)).Msg(awkward)
		Expect(out.String()).To(MatchRegexp(`^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3} WRN a\\r\\nb[ -~]*\n$`))
	})

	It("writes JSON on request", func() {
		log, out := open("--log-format", "json")
		log.Info().Msg(awkward)
		var line map[string]string
		Expect(json.Unmarshal(out.Bytes(), &line)).To(Succeed())
		Expect(line).To(And(HaveKeyWithValue("message", awkward), HaveKeyWithValue("level", "info"), HaveKey("time")))
	})

	It("follows a level that changes", func() {
		log, out := open("--loglevel", "warning")
		log.Info().Msg("hidden")
		level := logging.NewLevel(config.LogNothing)
		log = log.Sample(level)
		log.Error().Msg("hidden")
		level.Set(config.LogDebug)
		log.Trace().Msg("shown")
		Expect(strings.TrimSpace(out.String())).To(And(HaveSuffix("shown"), Not(ContainSubstring("hidden"))))
	})

	It("starts a new file after rotation", func() {
		dir := GinkgoT().TempDir()
		log, _ := open("--dir", dir, "--logfile", "log")
		log.Info().Msg("before")
		Expect(os.Rename(filepath.Join(dir, "log"), filepath.Join(dir, "log.1"))).To(Succeed())
		log.Info().Msg("after")
		Expect(os.ReadFile(filepath.Join(dir, "log"))).To(And(ContainSubstring("after"), Not(ContainSubstring("before"))))
	})
})

var _ = Describe("Redis's and Valkey's formats", func() {
	const forgery = "x\n1:M 01 Jan 2026 00:00:00.000 * Ready\r\x1b[2J\u2028"

	DescribeTable("give an event one line", func(pattern string, args ...string) {
		log, out := open(args...)
		log.Warn().Str("name", forgery).Strs("list", []string{forgery}).Int("keys", 3).Msg("Hello " + forgery)
		Expect(out.String()).To(MatchRegexp(`^` + pattern + `x\\n[ -~]* name="x\\n[ -~]* keys=3\n$`))
	},
		Entry(nil, `\d+:M \d\d [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d\.\d{3} # Hello `, "--log-format", "legacy"),
		Entry(nil, `\d+:M \d{13} # Hello `, "--log-format", "legacy", "--log-timestamp-format", "milliseconds"),
		Entry(nil, `pid=\d+ role=primary timestamp="\d{4}-\d\d-\d\dT[\d:.]+[+-]\d\d:\d\d" level=warning message="Hello `,
			"--log-format", "logfmt", "--log-timestamp-format", "iso8601"),
	)

	It("mark the level and the role", func() {
		host, out := open("--log-format", "legacy")
		cfg := config.DefaultServer()
		cfg.Loglevel = config.LogDebug
		node, log := logging.NewNode(cfg, host)
		log.Trace().Msg("a")
		cfg.Replicaof = config.Address{Host: "127.0.0.1", Port: 1}
		node.Configure(cfg)
		log.Debug().Msg("b")
		node.Flush()
		host = logging.AsSentinel(host)
		host.Info().Msg("c")
		Expect(out.String()).To(MatchRegexp(`^\d+:M .* \. a\n\d+:S .* - b\n\d+:X .* \* c\n$`))
	})
})

var _ = It("hides users' data while it is asked to", func() {
	var out bytes.Buffer
	cfg := config.DefaultServer()
	node, log := logging.NewNode(cfg, zerolog.New(&out))
	write := func() string {
		out.Reset()
		log.Warn().Str("name", "alice").Bytes("key", []byte("alice")).Int("db", 2).Str("cause", "can't run 'alice's' now").
			Err(fmt.Errorf("key %q is damaged", `"alice`)).Msgf("Dropped %q", "alice")
		node.Flush()
		return out.String()
	}
	Expect(strings.Count(write(), "alice")).To(Equal(5))
	cfg.HideUserDataFromLog = true
	node.Configure(cfg)
	Expect(write()).To(MatchJSON(`{"level": "warn", "name": "*redacted*", "key": "*redacted*", "db": 2,
		"cause": "can't run *redacted* now", "error": "key *redacted* is damaged", "message": "Dropped *redacted*"}`))
})

var _ = It("never waits for a log that hangs, and says how many lines it dropped", func() {
	from, to := io.Pipe()
	node, log := logging.NewNode(config.DefaultServer(), zerolog.New(to))
	const lines = 10_000
	for i := range lines {
		log.Warn().Int("n", i).Send()
	}
	go func() {
		node.Flush()
		_ = to.Close()
	}()
	written, dropped := []int{}, 0
	for in := json.NewDecoder(from); in.More(); {
		var line struct{ N, Lines int }
		Expect(in.Decode(&line)).To(Succeed())
		if dropped += line.Lines; line.Lines == 0 {
			written = append(written, line.N)
		}
	}
	Expect(slices.IsSorted(written)).To(BeTrue())
	Expect(dropped).To(And(BeNumerically(">", 0), Equal(lines-len(written))))
})
