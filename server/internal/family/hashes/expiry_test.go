package hashes_test

import (
	"strconv"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

// outlive waits until a deadline of one millisecond from now has passed, without touching any key.
func outlive() {
	Eventually(time.Since, testkit.Patience).WithArguments(time.Now()).Should(BeNumerically(">", 5*time.Millisecond))
}

// fill gives h the fields 0 to count-1, and returns them as a FIELDS clause.
func fill(n *servertest.Node, count int) []string {
	set, clause := []string{"HSET", "h"}, []string{"FIELDS", strconv.Itoa(count)}
	for i := range count {
		set, clause = append(set, strconv.Itoa(i), "7"), append(clause, strconv.Itoa(i))
	}
	n.Do(set...)
	return clause
}

var _ = DescribeTableSubtree("field expiry", func(packedEntries, encoding string) {
	var n *servertest.Node
	var args []string
	BeforeEach(func() {
		args = []string{"--hash-max-listpack-entries", packedEntries, "--enable-debug-command", "yes", "--repl-diskless-sync-delay", "0"}
		n = servertest.Start(args...)
		n.Play("HSET h a 1 b 2 c 3")
	})

	It("sets, reads and removes deadlines", func() {
		n.Play(`
			HPEXPIREAT h 99999999999001 FIELDS 2 a x  => [:1 :-2]
			OBJECT ENCODING h                         => "` + encoding + `"
			HPEXPIRETIME h FIELDS 3 a b x             => [:99999999999001 :-1 :-2]
			HEXPIRETIME h FIELDS 1 a                  => [:100000000000]
			HEXPIRE h 1000 NX FIELDS 2 a b            => [:0 :1]
			HEXPIRE h 2000 XX FIELDS 2 b c            => [:1 :0]
			HEXPIRE h 3000 GT FIELDS 3 a b c          => [:0 :1 :0]
			HEXPIRE h 4000 LT FIELDS 3 a b c          => [:1 :0 :1]
			HPERSIST h FIELDS 3 a a x                 => [:1 :-1 :-2]
			HEXPIRE none 10 FIELDS 1 a                => [:-2]
			HTTL none FIELDS 1 a                      => [:-2]
			HPERSIST none FIELDS 1 a                  => [:-2]
			EXISTS none                               => :0`)
		Expect(n.Do("HTTL", "h", "FIELDS", "1", "b").Items[0].Int).To(BeNumerically("~", 2950, 50))
		Expect(n.Do("HPTTL", "h", "FIELDS", "1", "b").Items[0].Int).To(BeNumerically("~", 2950_000, 50_000))
	})

	It("refuses bad arguments and changes nothing", func() {
		n.Play(`
			SET s x
			HEXPIRE s x FIELDS 1 a                    => -WRONGTYPE Operation against a key holding the wrong kind of value
			HEXPIRE h x FIELDS 1 a                    => -ERR value is not an integer or out of range
			HEXPIRE h -1 FIELDS 1 a                   => -ERR invalid expire time, must be >= 0
			HEXPIRE h 9223372036854775807 FIELDS 1 a  => -ERR invalid expire time in 'hexpire' command
			HPEXPIREAT h 281474976710656 FIELDS 1 a   => -ERR invalid expire time in 'hpexpireat' command
			HEXPIRE h 1 NX XX FIELDS 1 a              => -ERR Mandatory argument FIELDS is missing or not at the right position
			HEXPIRE h 1 FIELDS 0 a                    => -ERR Parameter ` + "`numFields`" + ` should be greater than 0
			HEXPIRE h 1 NX FIELDS 1                   => -ERR The ` + "`numfields`" + ` parameter must match the number of arguments
			HTTL h FIELDS -1 a                        => -ERR Number of fields must be a positive integer
			HTTL h FIELDS 1 a                         => [:-1]
			HPEXPIREAT h 281474976710655 FIELDS 1 a   => [:1]
			HPEXPIRETIME h FIELDS 1 a                 => [:281474976710655]`)
	})

	It("keeps a deadline through increments, and drops it with a new value", func() {
		n.Play("HPEXPIREAT h 99999999999999 FIELDS 3 a b c")
		effects := n.Effects()
		n.Play(`
			HINCRBY h a 1
			HINCRBYFLOAT h b 0.5
			HSET h c 3
			HPEXPIRETIME h FIELDS 3 a b c => [:99999999999999 :99999999999999 :-1]`)
		Expect(effects()).To(Equal([]string{
			"HINCRBY h a 1", "MULTI", "HSET h b 2.5", "HPEXPIREAT h 99999999999999 FIELDS 1 b", "EXEC", "HSET h c 3",
		}))
	})

	It("replicates absolute deadlines of the fields that got one, and HDEL for a time that is past", func() {
		effects := n.Effects()
		n.Play("HEXPIRE h 1000 FIELDS 2 a x")
		deadline := n.Do("HPEXPIRETIME", "h", "FIELDS", "1", "a").Items[0].Text
		n.Play(`
			HEXPIRE h 5 NX FIELDS 1 a    => [:0]
			HEXPIRE h 0 FIELDS 2 b b     => [:2 :-2]
			HEXPIREAT h 0 FIELDS 2 a c   => [:2 :2]
			EXISTS h                     => :0`)
		Expect(effects()).To(Equal([]string{"HPEXPIREAT h " + deadline + " FIELDS 1 a", "HDEL h b", "HDEL h a c"}))
	})

	It("removes a field when a command meets it, and logs that first", func() {
		n.Play("DEBUG SET-ACTIVE-EXPIRE 0\nHPEXPIRE h 1 FIELDS 1 a")
		effects := n.Effects()
		outlive()
		n.Play("HGET h a => nil\nHLEN h => :2")
		Expect(effects()).To(Equal([]string{"HDEL h a"}))

		n.Play("HPEXPIRE h 1 FIELDS 2 b c")
		effects()
		outlive()
		n.Play("HINCRBY h b 5 => :5\nHTTL h FIELDS 1 b => [:-1]")
		Expect(effects()).To(Equal([]string{"MULTI", "DEL h", "HINCRBY h b 5", "EXEC"}))
	})

	It("hides what one step does not remove, but removes any field that a write names", func() {
		n.Play("DEBUG SET-ACTIVE-EXPIRE 0")
		n.Do(append([]string{"HPEXPIRE", "h", "1"}, fill(n, 500)...)...)
		effects := n.Effects()
		outlive()
		n.Play("HINCRBY h 499 1 => :1")
		Expect(effects()).To(HaveExactElements("MULTI", HaveSuffix(" 499"), "HINCRBY h 499 1", "EXEC"))
		n.Play("HLEN h => :4")
		Expect(n.Do("HKEYS", "h").Texts()).To(ConsistOf("a", "b", "c", "499"))
	})

	It("removes fields that nobody asks for, wherever the key has gone", func() {
		n.Play(`
			DEBUG SET-ACTIVE-EXPIRE 0
			MULTI
			HPEXPIRE h 1 FIELDS 3 a b c
			COPY h copied
			RENAME h renamed
			COPY renamed other DB 3
			EXEC`)
		events := n.Events()
		n.Play("DEBUG SET-ACTIVE-EXPIRE 1")
		Eventually(func() string { return n.Do("INFO", "keyspace").Text }, testkit.Patience).ShouldNot(ContainSubstring("keys="))
		Expect(events()).To(ConsistOf("hexpired copied", "del copied", "hexpired renamed", "del renamed"))
	})

	It("clears a mass expiry in one hash", func() {
		n.Play("DEL h")
		n.Do(append([]string{"HPEXPIRE", "h", "1"}, fill(n, 50_000)...)...)
		Eventually(n.Ask, testkit.Patience).WithArguments("DBSIZE").Should(Equal(":0"))
	})

	DescribeTable("makes a key vanish with its last field",
		func(transcript string) {
			n.Play("DEBUG SET-ACTIVE-EXPIRE 0\nHPEXPIRE h 1 FIELDS 3 a b c")
			outlive()
			n.Play(transcript)
		},
		Entry(nil, "EXISTS h => :0\nDBSIZE => :0"),
		Entry(nil, "TYPE h => +none"),
		Entry(nil, "KEYS * => []"),
		Entry(nil, `SCAN 0 => ["0" []]`),
		Entry(nil, "RANDOMKEY => nil"),
		Entry(nil, "RENAME h g => -ERR no such key"),
		Entry(nil, "COPY h g => :0"),
		Entry(nil, "DUMP h => nil"),
		Entry(nil, "TTL h => :-2"),
		Entry(nil, "DEL h => :0"),
		Entry(nil, "SET h v NX => +OK"),
		Entry(nil, "LPUSH h v => :1"),
	)

	It("does not fail a WATCH on a key that was gone already", func() {
		n.Play("DEBUG SET-ACTIVE-EXPIRE 0\nHPEXPIRE h 1 FIELDS 3 a b c")
		outlive()
		n.Play("WATCH h\nEXISTS h => :0\nMULTI\nEXEC => []")
	})

	It("finds the few hashes that are due among many that are not", func() {
		n.Do("EVAL", `for i = 1, 20000 do
			redis.call("HSET", i, "f", "v")
			redis.call("HPEXPIRE", i, i % 100 == 0 and 1 or 1000000 + i * 7919 % 5000, "FIELDS", 1, "f")
		end`, "0")
		Eventually(n.Ask, testkit.Patience).WithArguments("DBSIZE").Should(Equal(":19801"))
	})

	It("announces deadlines, and fails a WATCH", func() {
		events := n.Events()
		n.Play(`
			DEBUG SET-ACTIVE-EXPIRE 0
			HEXPIRE h 100 FIELDS 1 a
			HPERSIST h FIELDS 1 a
			HEXPIRE h 0 FIELDS 1 a
			HPEXPIRE h 1 FIELDS 1 b
			WATCH h`)
		outlive()
		n.Play("HLEN h => :1\nMULTI\nEXEC => nil")
		Expect(events()).To(Equal([]string{"hexpire h", "hpersist h", "hdel h", "hexpire h", "hexpired h"}))
	})

	It("is decided by the primary, while a replica only hides the field", func() {
		replica := servertest.Start(append(args, "--replicaof", "127.0.0.1", strconv.Itoa(n.Port))...)
		Eventually(replica.Ask, testkit.Patience).WithArguments("EXISTS h").Should(Equal(":1"))
		n.Play("DEBUG SET-ACTIVE-EXPIRE 0\nHPEXPIRE h 1 FIELDS 3 a b c")
		Eventually(replica.Ask, testkit.Patience).WithArguments("HLEN h").Should(Equal(":0"))
		replica.Play(`
			HGETALL h          => []
			HRANDFIELD h       => nil
			HRANDFIELD h -2    => []
			HSCAN h 0          => ["0" []]
			HTTL h FIELDS 1 a  => [:-2]
			EXISTS h           => :0
			KEYS *             => []
			DBSIZE             => :1`)
		n.Play("DEBUG SET-ACTIVE-EXPIRE 1")
		Eventually(replica.Ask, testkit.Patience).WithArguments("DBSIZE").Should(Equal(":0"))
	})

	It("survives DUMP and a restart", func() {
		n.Play("HPEXPIREAT h 99999999999999 FIELDS 1 b")
		Expect(n.Do("RESTORE", "g", "0", n.Do("DUMP", "h").Text).String()).To(Equal("+OK"))
		n.Play("HPEXPIRE g 1 FIELDS 1 c\nSAVE")
		n.Kill()
		outlive()
		n.Start(args...)
		n.Play("HPEXPIRETIME g FIELDS 3 a b c => [:-1 :99999999999999 :-2]")
	})

	It("applies to the fields that SORT looks up", func() {
		n.Play("RPUSH l h\nDEBUG SET-ACTIVE-EXPIRE 0\nHPEXPIRE h 1 FIELDS 1 a")
		outlive()
		n.Play(`SORT l BY nosort GET *->a GET *->b => [nil "2"]`)
	})
},
	Entry("in a packed hash", "512", "listpackex"),
	Entry("in a large hash", "0", "hashtable"),
)
