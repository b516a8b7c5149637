package script_test

import (
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

const counterLibrary = `"#!lua name=lib\nredis.register_function('bump', function(keys) return redis.call('incr', keys[1]) end)"`

var _ = Describe("in a server", func() {
	SetDefaultEventuallyTimeout(testkit.Patience)

	It("replicates a script as its effects, in one transaction, even if it then fails", func() {
		n := servertest.Start()
		effects := n.Effects()
		n.Play(`
			SADD s only
			EVAL "redis.set_repl(redis.REPL_NONE) redis.call('set', 'a', redis.call('spop', 's')) return 1" 0 => :1
			EVAL "return redis.call('get', 'a')" 0 => "only"`)
		Expect(n.Ask(`EVAL "redis.call('incr', 'n') error('late')" 0`)).To(HavePrefix("-ERR user_script:1: late"))
		Expect(effects()).To(HaveExactElements("SADD s only", "MULTI", MatchRegexp("SREM s only|DEL s"), "set a only", "EXEC", "incr n"))
		Eventually(n.Log).Should(gbytes.Say("set_repl has no effect"))
	})

	It("keeps a script's SELECT and protocol to itself, and never blocks in one", func() {
		servertest.Start().Play(`
			EVAL "redis.setresp(3) redis.call('select', 1) return redis.call('set', 'k', 1)" 0 => +OK
			EXISTS k => :0
			EVAL "return {redis.call('get', 'k') == false, redis.call('blpop', 'k', 0) == false}" 0 => [:1 :1]
			SCRIPT DEBUG YES => -ERR Picket has no Lua debugger
			SCRIPT DEBUG NO => +OK`)
	})

	It("checks a script's commands against its user's ACL", func() {
		servertest.Start().Play(`
			ACL SETUSER u on nopass +eval +get ~mine
			AUTH u x
			EVAL "return {redis.acl_check_cmd('get', 'mine'), redis.acl_check_cmd('get', 'theirs')}" 0 => [:1 nil]
			EVAL "return redis.pcall('get', 'theirs')" 0 => -ERR ACL failure in script: No permissions to access a key`)
	})

	It("refuses only a script's first write when memory is full, and goes by its flags", func() {
		const oom = "-OOM command not allowed when used memory > 'maxmemory'."
		servertest.Start("--maxmemory", "1").Play(`
			EVAL "return redis.pcall('set', 'k', 1)" 0 => ` + oom + `
			EVAL "redis.call('del', 'k') return redis.call('set', 'k', 1)" 0 => +OK
			EVAL "#!lua\nreturn 1" 0 => ` + oom + `
			EVAL "#!lua flags=no-writes\nreturn redis.call('get', 'k')" 0 => "1"
			EVAL "#!lua flags=allow-oom\nreturn redis.call('incr', 'k')" 0 => :2`)
	})

	It("runs reading scripts on a replica, and on a stale one only those that allow it", func() {
		const readOnly = "-READONLY You can't write against a read only replica."
		servertest.Start("--replicaof", "127.0.0.1", strconv.Itoa(servertest.Start("--requirepass", "kept-out").Port)).Play(`
			EVAL "return redis.call('exists', 'k')" 0 => :0
			EVAL "return redis.pcall('set', 'k', 1)" 0 => ` + readOnly + `
			EVAL "#!lua\nreturn 1" 0 => ` + readOnly + `
			CONFIG SET replica-serve-stale-data no
			EVAL "return 1" 0 => -MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.
			EVAL "#!lua flags=no-writes,allow-stale\nreturn redis.pcall('get', 'k')" 0 => -ERR Can not execute the command on a stale replica`)
	})

	It("moves libraries by FUNCTION DUMP, to and from Redis", func() {
		n, redis := servertest.Start(), testkit.StartRedis().Dial()
		n.Play("FUNCTION LOAD " + counterLibrary)
		Expect(redis.Do("FUNCTION", "RESTORE", n.Do("FUNCTION", "DUMP").Text).String()).To(Equal("+OK"))
		Expect(redis.Ask("FCALL bump 1 k")).To(Equal(":1"))

		payload := redis.Do("FUNCTION", "DUMP").Text
		Expect(n.Do("FUNCTION", "RESTORE", payload).String()).To(Equal("-ERR Library 'lib' already exists"))
		Expect(n.Do("FUNCTION", "RESTORE", payload, "REPLACE").String()).To(Equal("+OK"))
		n.Play(`FUNCTION LOAD "#!lua name=other\nredis.register_function('f', function() end)"`)
		Expect(n.Do("FUNCTION", "RESTORE", payload, "FLUSH").String()).To(Equal("+OK"))
		n.Play("FCALL bump 1 k => :1\nFCALL f 0 => -ERR Function not found")
		Expect(n.Do("FUNCTION", "RESTORE", n.Do("DUMP", "k").Text).String()).To(Equal("-ERR given type is not a function"))
	})

	DescribeTable("keeps libraries through a restart", func(args ...string) {
		n := servertest.Start(args...)
		n.Play("FUNCTION LOAD " + counterLibrary + "\nFCALL bump 1 k => :1")
		n.Stop()
		n.Start(args...)
		n.Play("FCALL bump 1 k => :2")
	},
		Entry("in the RDB file", "--save", "3600 1"),
		Entry("in the AOF", "--appendonly", "yes"),
	)

	Describe("a slow script", func() {
		var n *servertest.Node
		var other *testkit.Client
		start := func(request string, args ...string) {
			n = servertest.Start(append(args, "--busy-reply-threshold", "10")...)
			n.Play(`FUNCTION LOAD "#!lua name=lib\nredis.register_function('spin', function() while true do end end)"`)
			other = n.Dial()
			n.Tell(request)
			Eventually(other.Ask).WithArguments("GET k").Should(HavePrefix("-BUSY"))
		}

		It("makes others get BUSY until SCRIPT KILL", func() {
			start(`EVAL "while true do end" 0`)
			Expect(other.Ask("FUNCTION KILL")).To(ContainSubstring("only call SCRIPT KILL"))
			Expect(n.Dial().Ask("SCRIPT KILL")).To(Equal("+OK"))
			Expect(n.Next()).To(HavePrefix("-ERR Script killed by user"))
			Expect(other.Ask("SCRIPT KILL")).To(HavePrefix("-NOTBUSY"))
			Expect(other.Ask(`EVAL "return 1" 0`)).To(Equal(":1"))
		})

		It("is shown by FUNCTION STATS and stopped by FUNCTION KILL, if it is a function", func() {
			start("FCALL spin 0 x")
			Expect(other.Ask("SCRIPT KILL")).To(ContainSubstring("only call FUNCTION KILL"))
			Expect(other.Ask("FUNCTION STATS")).To(HavePrefix(`["running_script" ["name" "spin" "command" ["FCALL" "spin" "0" "x"] "duration_ms"`))
			Expect(other.Ask("FUNCTION KILL")).To(Equal("+OK"))
			Expect(n.Next()).To(HavePrefix("-ERR Script killed by user"))
		})

		It("cannot be killed once it has written, and SHUTDOWN NOSAVE keeps none of its writes", func() {
			start(`EVAL "redis.call('set', 'half', 1) while true do end" 0`, "--appendonly", "yes")
			Expect(other.Ask("SCRIPT KILL")).To(HavePrefix("-UNKILLABLE"))
			Expect(other.Ask("SHUTDOWN")).To(HavePrefix("-BUSY"))
			other.Tell("SHUTDOWN NOSAVE")
			n.Wait()
			n.Start("--appendonly", "yes")
			Expect(n.Ask("EXISTS half")).To(Equal(":0"))
			Expect(n.Info("number_of_functions")).To(Equal("1"))
		})

		It("sees keys as they were when it began", func() {
			n = servertest.Start("--busy-reply-threshold", "1")
			const wait = `redis.call('set', 'k', 1, 'px', 1)
				local function now() local t = redis.call('time') return t[1] * 1000 + t[2] / 1000 end
				local began = now() repeat until now() > began + ARGV[1]
				return redis.call('get', 'k')`
			Expect(n.Do("EVAL", wait, "0", "20").String()).To(Equal(`"1"`))
		})
	})
})
