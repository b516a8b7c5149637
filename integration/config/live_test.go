package config_test

import (
	"io"
	"net/http"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

var _ = Describe("CONFIG", func() {
	It("answers as Redis does", func() {
		theirs, ours := testkit.StartRedis().Dial(), testkit.StartPicket().Dial()
		for _, command := range []string{
			"CONFIG", "CONFIG nosuch", "CONFIG GET", "CONFIG GET nosuch", "CONFIG GET MAXMEMORY", "CONFIG GET hz h[z]", "CONFIG GET slave-prio*",
			"CONFIG REWRITE", "CONFIG RESETSTAT", "CONFIG SET hz", "CONFIG SET hz 1 port", "CONFIG SET nosuch 1", "CONFIG SET user a",
			"CONFIG SET hz 1 hz 2", "CONFIG SET databases 1", "CONFIG SET dir /", `CONFIG SET replicaof "a 1"`,
			"CONFIG SET hz 20 maxmemory x", "CONFIG GET hz", "CONFIG SET hz 9999", "CONFIG GET hz", "CONFIG SET timeout -1", "CONFIG SET timeout 1.5",
			"CONFIG SET maxmemory-policy x", "CONFIG SET appendfsync x", "CONFIG SET rdbcompression 1", "CONFIG SET maxmemory-clients 101%",
			"CONFIG SET save x", `CONFIG SET save "1 2 3"`, `CONFIG SET save "9000 1 8000 2"`, "CONFIG GET save", `CONFIG SET save ""`, "CONFIG GET save",
			"CONFIG SET notify-keyspace-events ?", "CONFIG SET notify-keyspace-events mKlx$", "CONFIG GET notify-keyspace-events",
			`CONFIG SET client-output-buffer-limit "master 0 0 0"`, `CONFIG SET client-output-buffer-limit "normal 1"`, "CONFIG SET proto-max-bulk-len 1",
			`CONFIG SET shutdown-on-sigint "save nosave"`, "CONFIG SET latency-tracking-info-percentiles 101",
			"CONFIG SET hash-max-ziplist-entries 1", "HSET h a 1 b 2", "OBJECT ENCODING h",
		} {
			Expect(ours.Ask(command)).To(Equal(theirs.Ask(command)), command)
		}
	})

	It("moves the port, or changes nothing", func() {
		node, other, next := testkit.StartPicket(), testkit.StartPicket(), newSite()
		c := node.Dial()
		Expect(c.Ask("CONFIG SET hz 20 port " + strconv.Itoa(other.Port))).To(ContainSubstring("in use"))
		Expect(settings(node.Dial())).To(HaveKeyWithValue("hz", "10"))
		Expect(c.Ask("CONFIG SET port " + next.port)).To(Equal("+OK"))
		Expect(next.dial().Info("tcp_port")).To(Equal(next.port))
	})

	It("changes the log level, and zeroes the counters", func() {
		node := testkit.StartPicket("--loglevel", "warning")
		c := node.Dial()
		Expect(c.Ask("CONFIG SET activedefrag yes")).To(Equal("+OK"))
		Expect(c.Ask("CONFIG SET loglevel notice dynamic-hz no")).To(Equal("+OK"))
		Eventually(node.Out.Contents).Should(And(ContainSubstring("dynamic-hz has no effect"), Not(ContainSubstring("activedefrag"))))

		c.Ask("AUTH nobody x")
		Expect(c.Info("acl_access_denied_auth")).To(Equal("1"))
		Expect(c.Ask("CONFIG RESETSTAT")).To(Equal("+OK"))
		Expect([]string{c.Info("acl_access_denied_auth"), c.Info("total_error_replies")}).To(HaveEach("0"))
	})
})

// get returns a page's status code and text, on one line.
func (s site) get(path string) (string, error) {
	response, err := http.Get("http://" + s.addr() + path)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return strconv.Itoa(response.StatusCode) + " " + string(body), err
}

var _ = Describe("a server's HTTP listener", func() {
	It("reports metrics, and is ready only while it can serve", func() {
		web, replicaWeb := newSite(), newSite()
		primary := testkit.StartPicket("--http-listen", web.port)
		replica := testkit.StartPicket("--http-listen", replicaWeb.port, "--replicaof", "127.0.0.1", strconv.Itoa(primary.Port))
		c := primary.Dial()
		for _, command := range []string{"SET a 1", "SET b 1 EX 1000", "GET c", "LPOP a"} {
			c.Ask(command)
		}
		Eventually(web.get).WithArguments("/metrics").Should(And(
			ContainSubstring("\npicket_primary 1\n"),
			ContainSubstring("\npicket_keys{db=\"0\"} 2\n"),
			ContainSubstring("\npicket_expiring_keys{db=\"0\"} 1\n"),
			ContainSubstring("\npicket_keyspace_misses_total 1\n"),
			ContainSubstring("\npicket_last_save_ok 1\n"),
			ContainSubstring("\npicket_commands_total{command=\"set\"} 2\n"),
			ContainSubstring("\npicket_errors_total{code=\"WRONGTYPE\"} 1\n"),
			ContainSubstring("\npicket_replica_lag_bytes{replica=\""+replica.Addr+"\"} 0\n"),
		))
		Expect(web.get("/readyz")).To(Equal("200 ok\n"))
		Eventually(replicaWeb.get).WithArguments("/readyz").Should(Equal("200 ok\n"))

		primary.Kill()
		Eventually(replicaWeb.get).WithArguments("/readyz").Should(Equal("503 not in sync with its primary\n"))
		Expect(replicaWeb.get("/livez")).To(Equal("200 ok\n"))
		Expect(replicaWeb.get("/metrics")).To(ContainSubstring("\npicket_primary_link_up 0\n"))
	})
})
