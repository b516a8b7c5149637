package logging_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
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
