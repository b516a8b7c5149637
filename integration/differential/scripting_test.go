package differential

import (
	"crypto/sha1"
	"fmt"
	"os"
	"slices"
	"strings"
)

var scripts = []string{
	"return {KEYS, ARGV}",
	"return redis.call('get', KEYS[1] or 'string1')",
	"redis.call('rpush', 'list1', #ARGV) return redis.call('incrby', KEYS[1] or 'string1', ARGV[1] or 2)",
	"redis.call('select', 1) redis.call('set', 'string2', #KEYS) return redis.pcall('lpush', 'string2', 'x')",
	"redis.setresp(3) return {redis.call('zscore', 'zset1', 'a'), redis.call('hgetall', 'nokey'), redis.call('smembers', 'nokey'), redis.call('get', 'nokey')}",
	"return {redis.call('type', 'list1'), redis.call('publish', 'news', 'x'), redis.call('pfcount', 'nokey')}",
	"return {redis.pcall('multi'), redis.pcall('nope'), redis.pcall('get'), redis.pcall('eval', 'return 1', 0), redis.pcall('subscribe', 'x'), redis.pcall('config', 'nope')}",
	"return {redis.acl_check_cmd('get', 'k'), pcall(redis.acl_check_cmd, 'nope')}",
	"#!lua\nreturn redis.call('set', 'string3', #ARGV)",
	"#!lua flags=no-writes\nreturn {redis.call('llen', 'list1'), redis.pcall('del', 'list1'), redis.pcall('publish', 'a', 'b')}",
	"#!lua flags=allow-oom,allow-stale flags=\nreturn 1",
	"#!lua flags=nope\nreturn 1", "#!lua name=x\nreturn 1", "#!js\nreturn 1", "#!lua",
}

var _ = pool("script", scripts...)

var _ = pool("sha", func() (sums []string) {
	for i, script := range scripts {
		sums = append(sums, fmt.Sprintf([]string{"%x", "%X"}[i%2], sha1.Sum([]byte(script))))
	}
	return sums
}()...)

var _ = pool("library",
	"#!lua name=one\nredis.register_function('echo', function(keys, args) return {keys, args} end)",
	"#!lua name=one\nredis.register_function('echo', function() return redis.call('incr', 'string1') end)",
	"#!LUA NAME=two\nredis.register_function{function_name='peek', description='reads', flags={'no-writes', 'allow-stale'}, callback=function(keys) return {redis.call('exists', 'list1'), redis.pcall('del', 'list1')} end}",
	"#!lua name=three\nlocal n = 0\nredis.register_function('Push', function(_, args) return redis.call('rpush', 'list2', unpack(args)) end)",
	"#!lua name=clash\nredis.register_function('echo', function() error('no') end)",
	"#!lua name=none\nreturn 1", "#!lua name=early\nredis.call('ping')", "#!lua name=bad-name\n", "#!lua\n", "#!js name=x\n", "return 1",
)

var _ = excuse("there is no debugger, a listed difference", "script|debug")

var _ = pool("function", "echo", "echo", "peek", "push", "nope")

// transcript is the scripts that the interpreter's own specs expect answers to.
func transcript() (sources []string) {
	text, err := os.ReadFile("../../server/internal/script/testdata/transcript.txt")
	if err != nil {
		panic(err)
	}
	return slices.DeleteFunc(strings.Split(string(text), "\n"), func(line string) bool {
		// The longest loops would take most of the suite's time.
		return line == "" || line[0] == '#' || line[0] == '=' || strings.Contains(line, "270000")
	})
}

var _ = pool("transcript", transcript()...)

var _ = register(family{Name: "Lua transcript", Isolated: true, Forms: []form{{Syntax: "EVAL <transcript> 0", Intact: true}}})

var _ = register(family{Name: "scripting", Forms: []form{
	{Syntax: "(EVAL|EVAL_RO) <script> (0|<keys:string>) [<value>...]", Weight: 6},
	{Syntax: "(EVALSHA|EVALSHA_RO) <sha> (0|<keys:string>) [<value>...]", Weight: 3},
	{Syntax: "SCRIPT (LOAD <script> | EXISTS <sha>... | EXISTS <sha> | FLUSH [SYNC|ASYNC] | KILL)", Weight: 2},
	{Syntax: "(FCALL|FCALL_RO) <function> (0|<keys:string>) [<value>...]", Weight: 4},
	{Syntax: "FUNCTION LOAD [REPLACE] <library>", Weight: 3},
	{Syntax: "FUNCTION (DELETE (one|two|clash) | DELETE three | FLUSH [SYNC|ASYNC] | KILL | STATS | RESTORE <value> [FLUSH|APPEND|REPLACE])"},
	{Syntax: "FUNCTION LIST [WITHCODE] [LIBRARYNAME (t*|ONE)]", Normalize: unordered},
	{Syntax: "(FUNCTION DUMP | FUNCTION HELP | SCRIPT HELP)", Normalize: anyReply},
}})
