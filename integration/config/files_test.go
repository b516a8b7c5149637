package config_test

import (
	"os"
	"regexp"
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"picket/internal/testkit"
)

// packaged returns one of Debian's files, without the lines that lead out of a spec's folder.
func packaged(name string) string {
	GinkgoHelper()
	data, err := os.ReadFile("/etc/redis/" + name)
	if err != nil {
		Skip("Debian's " + name + " cannot be read: " + err.Error())
	}
	return regexp.MustCompile(`(?m)^(dir|logfile|pidfile|daemonize) .*$`).ReplaceAllString(string(data), "")
}

// expectSameSettings checks that Picket shows every one of Redis's values.
func expectSameSettings(ours, theirs map[string]string) {
	GinkgoHelper()
	for name, value := range theirs {
		Expect(ours).To(HaveKeyWithValue(name, value))
	}
}

// redisSettings runs Redis from a file, and stops it.
func (s site) redisSettings(file string, commands ...string) map[string]string {
	GinkgoHelper()
	redis := testkit.Run(testkit.Peer("redis-server"), file)
	c := s.dial()
	for _, command := range commands {
		Expect(c.Ask(command)).To(Equal("+OK"), command)
	}
	all := settings(c)
	stop(redis)
	return all
}

var changes = []string{
	`CONFIG SET maxmemory 100mb maxmemory-policy allkeys-lfu slave-priority 5 notify-keyspace-events Ex`,
	`CONFIG SET save "100 1 20 50" masterauth "a \"b\"\n\xff" client-output-buffer-limit "pubsub 1mb 1kb 3"`,
	`CONFIG SET latency-tracking-info-percentiles "10 99.99" shutdown-on-sigterm "nosave now" maxmemory-clients 5% lazyfree-lazy-expire yes`,
	`ACL SETUSER app on >secret ~app:* %R~shared:* &news +@all -@dangerous +info -client|id "(+get ~other)"`,
	`ACL SETUSER few on >secret +@admin +@connection -debug -module -cluster|info`,
	`CONFIG REWRITE`,
}

func expectUsers(c *testkit.Client) {
	GinkgoHelper()
	for command, allowed := range map[string]bool{"SET app:1 x": true, "GET other": true, "INFO": true, "SET shared:1 x": false, "FLUSHALL": false, "CLIENT ID": false} {
		permitted := c.Ask("ACL DRYRUN app "+command) == "+OK"
		Expect(permitted).To(Equal(allowed), command)
	}
	Expect(c.Ask("AUTH few secret")).To(Equal("+OK"))
}

var _ = Describe("Redis's files", func() {
	var s site
	BeforeEach(func() { s = newSite() })

	It("has every directive of Redis, with its default", func() {
		file := s.conf("")
		theirs := s.redisSettings(file)
		picket("server", file)
		expectSameSettings(settings(s.dial()), theirs)
	})

	It("reads Debian's redis.conf as Redis does, with one notice", func() {
		file := s.conf(packaged("redis.conf"))
		theirs := s.redisSettings(file)
		server := picket("server", file)
		expectSameSettings(settings(s.dial()), theirs)
		stop(server)
		Expect(strings.Count(string(server.Out.Contents()), "no effect")).To(Equal(1))
	})

	It("reads Debian's sentinel.conf, also after redis-sentinel rewrote it", func() {
		primary := testkit.StartPicket()
		file := s.conf(strings.ReplaceAll(packaged("sentinel.conf"), "127.0.0.1 6379", "127.0.0.1 "+strconv.Itoa(primary.Port)))
		redis := testkit.Run(testkit.Peer("redis-sentinel"), file)
		id := s.dial().Ask("SENTINEL MYID")
		stop(redis)

		ours := picket("sentinel", file)
		c := s.dial()
		Expect(c.Ask("SENTINEL MYID")).To(Equal(id))
		Expect(c.Ask("SENTINEL SET mymaster quorum 3")).To(Equal("+OK"))
		stop(ours)

		testkit.Run(testkit.Peer("redis-sentinel"), file)
		Expect(s.dial().Ask("SENTINEL MASTER mymaster")).To(ContainSubstring(`"quorum" "3"`))
	})

	It("reads a file that Redis rewrote", func() {
		file := s.conf("")
		theirs := s.redisSettings(file, changes...)
		picket("server", file)
		expectSameSettings(settings(s.dial()), theirs)
		expectUsers(s.dial())
	})

	It("rewrites a file that Redis reads", func() {
		file := s.conf("# Ours.")
		server := picket("server", file)
		c := s.dial()
		for _, command := range changes {
			Expect(c.Ask(command)).To(Equal("+OK"), command)
		}
		ours := settings(c)
		stop(server)
		Expect(s.read("test.conf")).To(And(HavePrefix("# Ours.\n"), Not(ContainSubstring("secret"))))

		testkit.Run(testkit.Peer("redis-server"), file)
		expectSameSettings(ours, settings(s.dial()))
		expectUsers(s.dial())
	})

	It("remembers its primary in a rewrite", func() {
		primary := testkit.StartPicket()
		picket("server", s.conf(""))
		c := s.dial()
		address := "127.0.0.1 " + strconv.Itoa(primary.Port)
		Expect(c.Ask("REPLICAOF " + address)).To(Equal("+OK"))
		Expect(c.Ask("CONFIG REWRITE")).To(Equal("+OK"))
		Expect(settings(c)).To(HaveKeyWithValue("slaveof", address))
		Expect(s.read("test.conf")).To(ContainSubstring("\nreplicaof " + address + "\n"))
		Expect(c.Ask("REPLICAOF NO ONE")).To(Equal("+OK"))
		Expect(c.Ask("CONFIG REWRITE")).To(Equal("+OK"))
		Expect(s.read("test.conf")).NotTo(ContainSubstring("replicaof"))
	})

	DescribeTable("stops the start with file, line and cause", func(program, line, cause string) {
		session := picket(program, s.conf("\n"+line))
		Eventually(session).Should(gexec.Exit(1))
		Expect(session.Err).To(gbytes.Say(`test\.conf:2: .*` + cause))
	},
		Entry(nil, "server", "apendonly yes", `did you mean "appendonly"`),
		Entry(nil, "server", "cluster-preferred-endpoint-type name", "unknown-endpoint"),
		Entry(nil, "server", "rename-command flushal x", "no command"),
		Entry(nil, "server", "rename-command get set", "is taken"),
		Entry(nil, "server", "user a +nosuch", "Unknown command"),
		Entry(nil, "sentinel", "loadmodule x.so", "cannot load Redis modules"),
	)
})
