package inspect

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
)

// WriteStatus writes a table for each group, and then one for each cluster that they are in.
func WriteStatus(w io.Writer, groups []Group) error {
	table := newTable(w)
	row := table.row
	for i, g := range groups {
		if i > 0 {
			fmt.Fprintln(table)
		}
		voters, alive, needed := g.Votes()
		fmt.Fprintf(table, "%s: %s\n", Printable(g.Name), Printable(g.protection()))
		fmt.Fprintf(table, "epoch %d, quorum %d, down-after %d ms; %d of %d sentinels are up, and a failover needs %d\n",
			g.Epoch, g.Quorum, g.DownAfterMillis, alive, voters, needed)
		row("ROLE", "ADDRESS", "VERSION", "MEMBER", "LAG", "STATE")
		row("primary", g.Primary.Addr, g.Primary.Version, g.membership(g.Primary.Member, "yes"), "", g.Primary.state())
		for _, n := range g.Replicas {
			row("replica", n.Addr, n.Version, g.membership(n.Member, "yes"), n.lag(), n.state())
		}
		for _, s := range g.Sentinels {
			row("sentinel", s.Addr, s.Version, g.membership(s.Voter, "voter"), "", g.sentinelState(s))
		}
	}
	for _, c := range Clusters(groups) {
		fmt.Fprintln(table)
		c.write(table)
	}
	return table.Flush()
}

type table struct{ *tabwriter.Writer }

func newTable(w io.Writer) table { return table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

func (t table) row(cells ...string) {
	for i := range cells {
		cells[i] = Printable(cmp.Or(cells[i], "-"))
	}
	fmt.Fprintln(t, "  "+strings.Join(cells, "\t"))
}

// Write prints the shards and the moves.
func (c Cluster) Write(w io.Writer) error {
	t := newTable(w)
	c.write(t)
	return t.Flush()
}

func (c Cluster) write(t table) {
	coverage := "every slot has an owner"
	if !c.Uncovered.IsZero() {
		coverage = "no shard owns slots " + Brief(c.Uncovered)
	}
	fmt.Fprintf(t, "cluster %s: %s\n", c.ID, coverage)
	t.row("SHARD", "SLOTS", "KEYS", "RANGES", "STATE")
	for _, s := range c.Shards {
		keys, state := "", cmp.Or(s.Problem, "ok")
		if s.Keys != nil {
			keys = strconv.Itoa(*s.Keys)
		}
		if s.Group == nil && s.Problem == "" {
			state = "not asked"
		}
		t.row(s.Name, strconv.Itoa(s.Slots.Len()), keys, Brief(s.Slots), state)
	}
	for _, m := range c.Moves {
		fmt.Fprintf(t, "moving %s\n", Printable(m.String()))
	}
}

func (g Group) protection() string {
	if g.Protected {
		return "protected, write-safety " + g.WriteSafety
	}
	return "not protected (" + g.ProtectionNote + ")"
}

func (g Group) membership(member bool, word string) string {
	switch {
	case !g.Protected:
		return ""
	case member:
		return word
	}
	return "no"
}

func (n Node) lag() string {
	if n.LagBytes == nil {
		return ""
	}
	return byteSize(*n.LagBytes)
}

func (n Node) state() string {
	switch {
	case n.Error != "" && !n.Healthy:
		return "down: " + n.Error
	case n.Error != "":
		return "up for the sentinels, but not from here: " + n.Error
	case !n.Healthy:
		return "down for the sentinels: " + cmp.Or(n.Problem, n.entry["flags"])
	case n.refusal() != "":
		return "refuses writes: " + n.refusal()
	case n.Obstacle != "":
		return "cannot be promoted: " + n.Obstacle
	}
	return "ok"
}

// refusal returns why a Picket primary refuses writes, or "".
func (n Node) refusal() string { return n.info["write_safety_reason"] }

func (g Group) sentinelState(s Sentinel) string {
	switch {
	case !s.Alive:
		return "down: " + s.Error
	case s.Error != "":
		return "up for its peers, but not from here: " + s.Error
	case s.Primary != g.Primary.Addr:
		return "takes " + s.Primary + " for the primary"
	}
	return "ok"
}

func byteSize(n int64) string {
	const kb, mb = 1 << 10, 1 << 20
	switch {
	case n >= mb:
		return fmt.Sprintf("%.1f MB", float64(n)/mb)
	case n >= kb:
		return fmt.Sprintf("%.1f KB", float64(n)/kb)
	}
	return fmt.Sprintf("%d B", n)
}

// Printable escapes control characters, so that a server's text cannot forge a line or steer a terminal.
func Printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }) {
		quoted := strconv.Quote(text)
		return quoted[1 : len(quoted)-1]
	}
	return text
}
