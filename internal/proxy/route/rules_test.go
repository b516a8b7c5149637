package route

import (
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
)

var _ = It("The rules find each command's first key where a node does, and know which commands block", func() {
	node := testkit.StartPicket().Dial()
	samples := map[string]string{
		"xread": "COUNT 1 BLOCK 0 STREAMS k $", "xreadgroup": "GROUP streams streams BLOCK 0 STREAMS k >", "migrate": `h 1 "" 0 0 AUTH keys KEYS k`,
	}
	var check func(command resp.Value)
	check = func(command resp.Value) {
		name, arity, flags, subcommands := command.Items[0].Text, command.Items[1].Int, command.Items[2].Texts(), command.Items[9].Items
		if len(subcommands) > 0 {
			for _, subcommand := range subcommands {
				check(subcommand)
			}
			return
		}
		args, _ := resp.SplitArgs([]byte(strings.ReplaceAll(name, "|", " ") + " " + samples[name]))
		for len(args) < int(max(arity, -arity)) || arity < 0 && len(args) < 5 && strings.Contains("eval_ro evalsha_ro fcall_ro", name) {
			args = append(args, []byte("1"))
		}
		req := request{args: args, rule: ruleFor(args)}
		Expect(req.blocks()).To(Equal(slices.Contains(flags, "blocking") && req.rule != wait), name)
		if req.rule > splitCount {
			return
		}
		key := req.firstKey()
		if key > 0 {
			args[key] = []byte("k")
		}
		node.SendRaw(string(resp.AppendCommand(nil, append([][]byte{[]byte("COMMAND"), []byte("GETKEYS")}, args...)...)))
		if keys := node.Receive(); key == 0 {
			Expect(keys.Items).To(BeEmpty(), name)
		} else if name != "spublish" {
			Expect(keys.Texts()).To(ContainElement("k"), "%s: %s", name, keys)
		}
	}
	for _, command := range node.Do("COMMAND").Items {
		check(command)
	}
})
