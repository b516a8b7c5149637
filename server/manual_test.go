package server_test

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/command"
	"picket/server/internal/engine"
)

const commandsIntro = `# Commands

<!-- Generated from the command table by "make docs". -->

Picket has the commands of a standalone Redis 7.2, with the same replies and errors in RESP2 and RESP3. It also has the commands that Redis 7.4 to 8.12
and Valkey 8 and 9 have added for the same types, and Redis 8's Bloom filter. Those follow their documentation, so an error's text may differ.
[Data types and formats](formats.md) says what is missing, and which servers can take which data. The last column lists each difference. These hold for all commands:

- There are no modules. [Cluster mode](cluster.md) has no gossip, and no node answers ASK.
- KEYS, the SCAN commands and unordered collections give their elements in another order than Redis does.
- HELP texts are Picket's own.
- A key or string is at most ` + "`proto-max-bulk-len`" + ` bytes, and under 4 GiB whatever that says.
- Write safety adds the errors UNCERTAIN and ABORTED: see [guarantees](guarantees.md).
- Keys written on a writable replica expire when they are next written, not in the background.
`

func commandsPage() string {
	rows := map[string][]string{}
	cell := strings.NewReplacer("|", `\|`, "<", `\<`, "*", `\*`).Replace
	var add func(prefix, group string, s *command.Spec)
	add = func(prefix, group string, s *command.Spec) {
		name := prefix + strings.ToUpper(s.Name)
		Expect(s.Summary).NotTo(BeEmpty(), name)
		if s.Name != "help" && (s.Run != nil || s.Differences != "") {
			rows[group] = append(rows[group], fmt.Sprintf("| `%s` | %s | %s |\n", name, cell(s.Summary), cell(s.Differences)))
		}
		for _, sub := range s.Subcommands {
			add(name+" ", group, sub)
		}
	}
	for _, s := range engine.Specs() {
		add("", s.Group, s)
	}
	page, titles := commandsIntro, map[string]string{"bf": "Bloom filter"}
	for _, group := range slices.Sorted(maps.Keys(rows)) {
		slices.Sort(rows[group])
		page += "\n## " + cmp.Or(titles[group], strings.ToUpper(group[:1])+strings.ReplaceAll(group[1:], "-", " ")) +
			"\n\n| Command | What it does | Differences from Redis |\n|---|---|---|\n" + strings.Join(rows[group], "")
	}
	return page
}

var _ = It("has docs/commands.md as the command table would have it", func() {
	path := filepath.Join(testkit.Root(), "docs", "commands.md")
	if os.Getenv("TEST_UPDATE_DOCS") != "" {
		Expect(os.WriteFile(path, []byte(commandsPage()), 0o644)).To(Succeed())
	}
	Expect(os.ReadFile(path)).To(BeEquivalentTo(commandsPage()), `run "make docs"`)
})
