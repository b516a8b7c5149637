package differential

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"time"

	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/rdb"
)

// dataset is everything that a server holds, by database and key.
type dataset map[string]stored

type stored struct {
	content  resp.Value
	deadline int64
}

var usedDatabase = regexp.MustCompile(`(?m)^db(\d+):`)

// readDataset takes a RESP2 client, and leaves it on any database.
func readDataset(c *testkit.Client) dataset {
	data := dataset{"functions": {content: libraries(c.Do("FUNCTION", "LIST", "WITHCODE"))}}
	for _, match := range usedDatabase.FindAllStringSubmatch(c.Do("INFO", "keyspace").Text, -1) {
		c.Do("SELECT", match[1])
		for _, key := range c.Do("KEYS", "*").Texts() {
			kind := c.Do("TYPE", key)
			data["db"+match[1]+" "+strconv.Quote(key)] = stored{array(kind, readValue(c, kind.Text, key)), c.Do("PEXPIRETIME", key).Int}
		}
	}
	return data
}

func array(items ...resp.Value) resp.Value { return resp.Value{Kind: resp.Array, Items: items} }

// libraries puts the reply of FUNCTION LIST in order.
func libraries(list resp.Value) resp.Value {
	const functionsField = 5
	for _, library := range list.Items {
		library.Items[functionsField] = unordered(library.Items[functionsField])
	}
	return unordered(list)
}

func readValue(c *testkit.Client, kind, key string) resp.Value {
	switch kind {
	case "list":
		return c.Do("LRANGE", key, "0", "-1")
	case "set":
		return unordered(c.Do("SMEMBERS", key))
	case "zset":
		return unsignedZeros(c.Do("ZRANGE", key, "0", "-1", "WITHSCORES"))
	case "hash":
		return unorderedPairs(c.Do("HGETALL", key))
	case "stream":
		return readStream(c, key)
	}
	return c.Do("GET", key)
}

// readStream leaves out clocks, and what a Redis 7.0 replica itself gets wrong:
// entries-read, and consumers that own nothing.
func readStream(c *testkit.Client, key string) resp.Value {
	const consumerField, idleField = 1, 2
	stream := array(
		c.Do("XRANGE", key, "-", "+"),
		fields(c.Do("XINFO", "STREAM", key), "length", "last-generated-id", "max-deleted-entry-id", "entries-added"),
	)
	for _, group := range c.Do("XINFO", "GROUPS", key).Items {
		about := fields(group, "name", "pending", "last-delivered-id")
		pending := c.Do("XPENDING", key, about.Items[0].Text, "-", "+", "1000000")
		for _, entry := range pending.Items {
			entry.Items[idleField] = resp.Value{Kind: resp.Null}
			if owner := &entry.Items[consumerField]; owner.Text == rdb.ReleasedConsumer { // which Picket does not name
				owner.Text = ""
			}
		}
		stream.Items = append(stream.Items, about, pending)
	}
	return stream
}

// fields returns the values of the named keys of a map.
func fields(v resp.Value, names ...string) resp.Value {
	kept := array()
	for pair := range slices.Chunk(v.Items, 2) {
		if slices.Contains(names, pair[0].Text) {
			kept.Items = append(kept.Items, pair[1])
		}
	}
	return kept
}

// differences describes the keys that differ, by name. Deadlines may be apart by slack.
func (got dataset) differences(want dataset, slack time.Duration) map[string]string {
	all := maps.Clone(got)
	maps.Copy(all, want)
	found := map[string]string{}
	for name := range all {
		a, b := got[name], want[name]
		apart := max(a.deadline-b.deadline, b.deadline-a.deadline)
		if !same(a.content, b.content) && !same(b.content, a.content) || apart > slack.Milliseconds() {
			found[name] = fmt.Sprintf("   got %s, deadline %d\n  want %s, deadline %d", brief(a.content), a.deadline, brief(b.content), b.deadline)
		}
	}
	return found
}

func brief(v resp.Value) string {
	if v.Kind == 0 {
		return "nothing"
	}
	return fmt.Sprintf("%.900s", v.String())
}
