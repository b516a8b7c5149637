package security_test

import (
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

// keywordCalls are the forms in which a word, not a position, marks a key or decides the access to it.
var keywordCalls = []string{
	"SET x 1 GET", "SET x GET", "BITFIELD x GET u8 0", "BITFIELD x SET u8 0 1", "BITFIELD x GET u8 0 INCRBY u8 0 1",
	"SORT 1 STORE x", "SORT 1 LIMIT 0 1 STORE 1 STORE x", "SORT x STORE 1",
	"GEORADIUS 1 0 0 1 m STORE x", "GEORADIUS 1 0 0 1 m STOREDIST x", "GEORADIUSBYMEMBER 1 a 1 m STORE x", "GEORADIUSBYMEMBER 1 a 1 m STOREDIST x",
	"XREAD COUNT 1 STREAMS 1 x 0 0", "XREADGROUP GROUP streams streams STREAMS x 0",
	`MIGRATE h 1 "" 0 1 KEYS 1 x`, `MIGRATE h 1 "" 0 1 AUTH KEYS KEYS x`, "EVAL s 2 1 x", "ZUNIONSTORE 1 2 1 x", "MSET 1 1 x 1",
}

// positionalCalls puts the key x in each place of each command, among arguments that are all 1.
func positionalCalls(c *testkit.Client, names []string) []string {
	const extraArguments = 2
	var calls []string
	for _, name := range names {
		arity := int(c.Do("COMMAND", "INFO", name).Items[0].Items[1].Int)
		words, length := strings.Split(name, "|"), arity
		if arity < 0 {
			length = extraArguments - arity
		}
		for at := len(words); at < length; at++ {
			call := append(slices.Clone(words), slices.Repeat([]string{"1"}, length-len(words))...)
			call[at] = "x"
			calls = append(calls, strings.Join(call, " "))
		}
	}
	return calls
}

func allowedCalls(c *testkit.Client, rules string, calls []string) []string {
	Expect(c.Ask("ACL SETUSER u reset +@all ~1 &1 " + rules)).To(Equal(ok))
	for _, call := range calls {
		c.Tell("ACL DRYRUN u " + call)
	}
	return slices.DeleteFunc(slices.Clone(calls), func(string) bool { return c.Next() != ok })
}

var _ = Describe("key patterns", func() {
	It("guard the same arguments of every command as in Redis", func() {
		theirs, ours := testkit.StartRedis().Dial(), start("server").dial()
		known := ours.Do("COMMAND", "LIST").Texts()
		names := slices.DeleteFunc(theirs.Do("COMMAND", "LIST").Texts(), func(name string) bool {
			// CLUSTER is always refused, PFDEBUG needs more here, and BITFIELD is among the keyword calls.
			return !slices.Contains(known, name) || name == "cluster" || name == "pfdebug" || name == "bitfield"
		})
		calls := append(positionalCalls(theirs, names), keywordCalls...)
		// Both refuse a count that is no number; Picket leaves that to the command.
		calls = slices.DeleteFunc(calls, func(call string) bool {
			return strings.HasPrefix(theirs.Ask("COMMAND GETKEYS "+call), "-ERR Invalid arguments")
		})
		var differences []string
		for _, rules := range []string{"", "%R~x", "%W~x"} {
			want, got := allowedCalls(theirs, rules, calls), allowedCalls(ours, rules, calls)
			Expect(len(want)).To(And(BeNumerically(">", 0), BeNumerically("<", len(calls))))
			for _, call := range calls {
				if slices.Contains(want, call) != slices.Contains(got, call) {
					differences = append(differences, "["+rules+"] "+call)
				}
			}
		}
		Expect(differences).To(BeEmpty())
	})

	It("hold for the last of two destinations", func() {
		c := start("server", "--user", "app on >pw +@all ~app:*").dial("AUTH app pw")
		Expect(c.Ask("GEOADD app:g 0 0 a")).To(Equal(":1"))
		for _, command := range []string{
			"GEORADIUS app:g 0 0 1 m STORE app:x STORE other", "GEORADIUSBYMEMBER app:g a 1 m STOREDIST app:x STOREDIST other",
			"GEORADIUS app:g 0 0 1 m STORE other STOREDIST other", "SORT app:g ALPHA STORE app:x STORE other",
		} {
			Expect(c.Ask(command)).To(HavePrefix("-NOPERM"), command)
		}
	})
})
