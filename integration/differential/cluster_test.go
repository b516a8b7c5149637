package differential

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/info"
	"picket/internal/resp"
)

// Of these slots, the first three are those of the tags {b}, {c} and {a}.
var _ = pool("slot", "3300", "3300", "7365", "15495", "0", "16383", "16384", "-1")

var _ = pool("tagged", "{b}1", "{b}2", "x{b}", "{c}1", "{a}1", "{a}2", "{}b", "{{b}}", "{b", "b", "")

// Each script reads or writes its arguments, which are keys that it has not declared.
var _ = pool("slotscript", func() (all []string) {
	for _, first := range []string{"", "#!lua\n", "#!lua flags=no-cluster\n", "#!lua flags=allow-cross-slot-keys\n", "#!lua flags=no-writes\n"} {
		for _, body := range []string{"redis.pcall('get', key)", "redis.pcall('incr', key)", "redis.pcall('exists', key, ARGV[1])", "redis.pcall('spublish', key, 1)"} {
			all = append(all, first+"local all = {} for i, key in ipairs(ARGV) do all[i] = "+body+" end return all")
		}
	}
	return all
}()...)

var _ = pool("slotlibrary", `#!lua name=slots
for name, flags in pairs{plain={}, alone={'no-cluster'}, across={'allow-cross-slot-keys'}} do
  redis.register_function{function_name=name, flags=flags, callback=function(_, args)
    return {redis.pcall('incr', args[1]), redis.pcall('get', args[#args])}
  end}
end`)

var _ = register(family{Name: "slots", Cluster: true, Isolated: true, Forms: []form{
	{Syntax: "CLUSTER (KEYSLOT (<tagged>|<value>) | COUNTKEYSINSLOT <slot> | GETKEYSINSLOT <slot> 0 | MYID)", Weight: 2},
	{Syntax: "CLUSTER GETKEYSINSLOT <slot> (100|-1|x)", Normalize: unordered, Intact: true},
	{Syntax: "CLUSTER HELP", Normalize: anyReply},
	{Syntax: "(INCR <tagged> | MGET <tagged>... | DEL <tagged> <tagged> | RENAME <tagged> <tagged> | SPUBLISH <tagged> x)", Weight: 3},
	{Syntax: "(SELECT <db> | MOVE <tagged> <db> | COPY <tagged> <tagged> DB <db> | SWAPDB 0 <db> | READONLY | READWRITE | ASKING | CLUSTER NOSUCH)", Weight: 2},
	{Syntax: "SORT {b}list1 ALPHA [BY (nosort|w*)] [GET (#|w*)] [STORE <tagged>]", Intact: true},
	{Syntax: "(EVAL|EVAL_RO) <slotscript> (0 | 1 <tagged> | 2 <tagged> <tagged>) <tagged>...", Weight: 4, Intact: true},
	{Syntax: "FUNCTION LOAD REPLACE <slotlibrary>", Intact: true},
	{Syntax: "FCALL (plain|alone|across) (0 | 1 <tagged>) <tagged>...", Weight: 2, Intact: true},
}})

var _ = register(family{Name: "transactions over slots", Cluster: true, Conversation: true, Forms: []form{
	{Syntax: "MULTI", Weight: 3},
	{Syntax: "EXEC", Weight: 3},
	{Syntax: "(DISCARD | WATCH <tagged>... | ASKING | READONLY)"},
	{Syntax: "(INCR <tagged> | MGET <tagged>... | SPUBLISH <tagged> x | EVAL <slotscript> 0 <tagged> | DBSIZE)", Weight: 5, Intact: true},
}})

var _ = register(family{Name: "sharded pub/sub", Cluster: true, Conversation: true, Forms: []form{
	{Syntax: "SSUBSCRIBE <tagged> [<tagged>]", Weight: 3, Intact: true},
	{Syntax: "SUNSUBSCRIBE [<tagged>...]", Normalize: withoutOrder, Intact: true},
	{Syntax: "(SPUBLISH ({b}unheard|{a}unheard) x | PUBSUB SHARDNUMSUB <tagged>...)", Intact: true},
}})

var _ = excuse("its reply names nodes, so the specs of a cluster's description compare it",
	"cluster|info", "cluster|nodes", "cluster|slots", "cluster|shards", "cluster|replicas", "cluster|slaves", "cluster|links")
var _ = excuse("Redis 7.0 lacks it", "cluster|myshardid")
var _ = excuse("it is for Picket's own processes", "picket-record", "picket-shard", "picket-slots")
var _ = excuse("it is the sentinels' switchover, a listed difference", "cluster|failover")
var _ = excuse("it manages Redis's gossip and is refused, a listed difference",
	"cluster|addslots", "cluster|addslotsrange", "cluster|delslots", "cluster|delslotsrange", "cluster|flushslots", "cluster|setslot",
	"cluster|meet", "cluster|forget", "cluster|replicate", "cluster|reset", "cluster|bumpepoch", "cluster|set-config-epoch",
	"cluster|saveconfig", "cluster|count-failure-reports")

var _ = except(exception{Name: "a shard is a group, whose sentinels and operators change its roles", Applies: func(args []string, _, want resp.Value) bool {
	return is(args, "REPLICAOF", "SLAVEOF", "FAILOVER") && strings.Contains(want.Text, "not allowed in cluster mode")
}})

var _ = except(exception{Name: "MOVE takes REPLACE, and is refused all the same", Applies: func(args []string, got, want resp.Value) bool {
	return is(args, "MOVE") && len(args) > 3 && strings.HasSuffix(got.Text, "not allowed in cluster mode") && strings.Contains(strings.ToLower(want.Text), "wrong number")
}})

var _ = except(exception{Name: "a malformed XREAD may be refused for its slots first", Applies: func(args []string, got, want resp.Value) bool {
	routed := strings.HasPrefix(got.Text, "CROSSSLOT") || strings.HasPrefix(got.Text, "MOVED")
	return is(args, "XREAD", "XREADGROUP") && routed && (want.Text == "ERR syntax error" || strings.HasPrefix(want.Text, "ERR Unbalanced"))
}})

// inCluster returns a family without the calls whose replies depend on how the deployment was set up.
func inCluster(f *family) *family {
	kept := *f
	kept.Forms = slices.Clone(f.Forms)
	for i, one := range f.Forms {
		kept.Forms[i].Skip = func(args []string) bool {
			return is(args, "CLUSTER INFO", "CLUSTER NODES", "CLUSTER SLOTS", "CONFIG REWRITE", "WAIT", "CLIENT KILL TYPE") || one.Skip != nil && one.Skip(args)
		}
	}
	return &kept
}

// unclocked takes out of CLUSTER NODES its bus ports, times and epochs, and sorts it.
func unclocked(v resp.Value) resp.Value {
	lines := append(v.Texts(), slices.Collect(strings.Lines(strings.TrimPrefix(v.Text, "txt:")))...)
	for i, line := range lines {
		lines[i] = regexp.MustCompile(`@\d+| \d+ \d+ \d+ `).ReplaceAllString(line, " _ ")
	}
	slices.Sort(lines)
	return resp.Value{Kind: v.Kind, Text: strings.Join(lines, "|")}
}

// shardsInOrder sorts CLUSTER SHARDS and the nodes of each shard, and takes out their offsets.
func shardsInOrder(v resp.Value) resp.Value {
	const nodesField = 3
	v = rewrite(func(v resp.Value) resp.Value {
		if i := slices.Index(v.Texts(), "replication-offset"); i >= 0 {
			v.Items[i+1] = shape(v.Items[i+1])
		}
		return v
	})(v)
	for _, shard := range v.Items {
		shard.Items[nodesField] = unordered(shard.Items[nodesField])
	}
	return unordered(v)
}

var _ = Describe("a cluster answers as a Redis Cluster does", Ordered, ContinueOnFailure, func() {
	var picket, redis *deployment
	BeforeAll(func() {
		redis, picket = startRedisCluster(), startPicketCluster()
		redis.awaitWhole()
		picket.awaitWhole()
	})

	// alike compares the replies to lines on one connection.
	alike := func(at place, normalize func(resp.Value) resp.Value, lines ...string) (differences []string) {
		got, want := picket.talk(at, lines...), redis.talk(at, lines...)
		for i, line := range lines {
			if a, b := normalize(got[i]), normalize(want[i]); !same(a, b) {
				differences = append(differences, fmt.Sprintf("at %s: %s\n  picket %s\n   redis %s\n", at, line, brief(a), brief(b)))
			}
		}
		return differences
	}
	exactly := func(v resp.Value) resp.Value { return v }
	expectNone := func(differences []string) {
		GinkgoHelper()
		if len(differences) > 0 {
			Fail(strings.Join(differences, ""))
		}
	}

	DescribeTable("in its description, on a primary and a replica, in both protocols", func(normalize func(resp.Value) resp.Value, lines ...string) {
		for _, at := range []place{home, awayReplica} {
			hellos := func(v resp.Value) resp.Value {
				if v = withoutIdentity(v); len(v.Items) > 0 && v.Items[0].Text == "redis" || v.Kind == resp.Error {
					return v
				}
				return normalize(v)
			}
			expectNone(alike(at, hellos, slices.Concat([]string{"HELLO 2"}, lines, []string{"HELLO 3"}, lines)...))
		}
	},
		Entry("by slots", exactly, "CLUSTER SLOTS", "CLUSTER MYID", "INFO cluster", "CONFIG GET cluster-enabled"),
		Entry("by shards", shardsInOrder, "CLUSTER SHARDS"),
		Entry("by nodes", unclocked, "CLUSTER NODES", "CLUSTER REPLICAS @home", "CLUSTER SLAVES @away", "CLUSTER REPLICAS @home-replica", "CLUSTER REPLICAS nobody"),
	)

	It("in CLUSTER INFO, but for epochs and gossip", func() {
		got, want := picket.talk(home, "CLUSTER INFO")[0], redis.talk(home, "CLUSTER INFO")[0]
		ours, theirs := info.Parse(got.Text), info.Parse(want.Text)
		maps.DeleteFunc(theirs, func(field, _ string) bool {
			return regexp.MustCompile(`^cluster_stats_messages_\w+_`).MatchString(field)
		})
		Expect(theirs).To(HaveKey("cluster_size"))
		for field, value := range theirs {
			if strings.Contains(field, "epoch") || strings.Contains(field, "messages") {
				Expect(ours).To(HaveKeyWithValue(field, MatchRegexp(`^\d+$`)))
			} else {
				Expect(ours).To(HaveKeyWithValue(field, value))
			}
		}
	})

	It("on a replica, with and without READONLY", func() {
		for _, d := range []*deployment{picket, redis} {
			Expect(d.talk(home, "SET {b}k v", "WAIT 1 0")[1].Int).To(BeEquivalentTo(1))
		}
		lines := []string{
			"GET {b}k", "GET {a}k", "SET {b}k w", "MGET {b}k {c}k", "DEL {a}k", "PFCOUNT {b}none", "FLUSHALL", "EXISTS {b}k", "WATCH {b}k", "UNWATCH",
			"SPUBLISH {b}unheard x", "SPUBLISH {a}unheard x", "PUBLISH unheard x", "CLUSTER COUNTKEYSINSLOT 15495", "SELECT 1",
			`EVAL "return redis.call('get', KEYS[1])" 1 {b}k`, `EVAL_RO "return redis.call('get', KEYS[1])" 1 {b}k`,
			`EVAL "return redis.pcall('get', '{b}k')" 0`, `EVAL "return redis.pcall('del', KEYS[1])" 1 {b}k`,
			`EVAL "#!lua\nreturn 1" 1 {b}k`, `EVAL "#!lua flags=no-writes\nreturn redis.call('get', KEYS[1])" 1 {b}k`,
			"MULTI", "GET {b}k", "EXEC", "MULTI", "GET {b}k", "INCR {b}n", "EXEC",
		}
		expectNone(alike(homeReplica, exactly, slices.Concat(lines, []string{"READONLY"}, lines, []string{"READWRITE", "GET {b}k", "READONLY", "RESET", "GET {b}k"})...))
	})

	It("in whom a message reaches", func() {
		heard := func(d *deployment) map[place][]string {
			all := map[place][]string{}
			listeners := map[place]func() string{}
			for at, node := range d.nodes {
				c := node.Dial()
				for _, line := range []string{"SUBSCRIBE news", "SSUBSCRIBE {b}news"} {
					c.Tell(line)
					all[at] = append(all[at], d.anonymous(c.Receive()).String())
				}
				listeners[at] = c.Next
			}
			publish := func(from place, line string, to ...place) {
				all[from] = append(all[from], d.talk(from, line)[0].String())
				for _, at := range to {
					all[at] = append(all[at], listeners[at]())
				}
			}
			publish(home, "SPUBLISH {b}news first", home, homeReplica)
			publish(home, "PUBLISH news second", home, homeReplica, away, awayReplica)
			publish(awayReplica, "PUBLISH news third", home, homeReplica, away, awayReplica)
			return all
		}
		Expect(heard(picket)).To(Equal(heard(redis)))
	})

	separate := slices.DeleteFunc(slices.Clone(families), func(f *family) bool { return f.Newer || !f.Conversation && !f.Isolated })
	for i, f := range append(separate, mixed(false)) {
		It("for "+f.Name, func() {
			protocol, n := 2+i%2, max(rounds()/4, 1)
			if f.Name == "mixed" {
				n = rounds()
			}
			f := inCluster(f)
			c := comparison{
				generator: newGenerator(uint64(seed()), uint64(protocol)), family: f, protocol: protocol,
				redis: redis.side(f, protocol), picket: picket.side(f, protocol), findings: map[string]string{},
			}
			c.tagsKeys, c.commands = true, readCatalog(c.picket.admin.Do("COMMAND"))
			c.run(n)
			failOn(c.findings)
		})
	}
})
