package differential

import (
	"slices"

	. "github.com/onsi/ginkgo/v2"

	"picket/internal/resp"
	"picket/internal/testkit"
)

// commandOutlines keeps, of each command in COMMAND's reply, what clients route by: name, arity, and key positions.
func commandOutlines(reply resp.Value) resp.Value {
	outlines := array()
	for _, entry := range reply.Items {
		if len(entry.Items) > 0 {
			entry = array(slices.Concat(entry.Items[:2], entry.Items[3:6])...)
		}
		outlines.Items = append(outlines.Items, entry)
	}
	return outlines
}

// changedArity are the commands that take other numbers of arguments in Redis 7.2, or in Valkey.
var changedArity = []string{"move", "zrank", "zrevrank", "command|getkeys", "command|getkeysandflags"}

var _ = It("gives each command Redis's arity, keys, ACL categories and restrictions", func() {
	const flagsField, categoriesField, subcommandsField = 2, 6, 9
	// The other flags changed between 7.0 and 7.2, or are hints.
	binding := []string{"write", "readonly", "denyoom", "admin", "pubsub", "no_auth", "no_multi", "movablekeys"}
	summarize := func(node *testkit.Node) map[string]string {
		summaries := map[string]string{}
		for _, command := range node.Dial().Do("COMMAND").Items {
			for _, entry := range append(command.Items[subcommandsField].Items, command) {
				flags := entry.Items[flagsField]
				flags.Items = slices.DeleteFunc(flags.Items, func(flag resp.Value) bool { return !slices.Contains(binding, flag.Text) })
				summaries[entry.Items[0].Text] = array(commandOutlines(array(entry)), unordered(flags), unordered(entry.Items[categoriesField])).String()
			}
		}
		return summaries
	}
	theirs, findings := summarize(testkit.StartRedis()), map[string]string{}
	for name, got := range summarize(testkit.StartPicket()) {
		if want, shared := theirs[name]; shared && got != want && !slices.Contains(changedArity, name) {
			findings[name] = "\n  picket " + got + "\n   redis " + want
		}
	}
	failOn(findings)
})
