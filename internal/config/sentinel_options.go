package config

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

const runIDLength = 40

var errSentinelInServer = errors.New("this is a sentinel's directive; run `picket sentinel`, or add --sentinel")

// globalOptions are the `sentinel <option> <value>` lines.
func (c *Sentinel) globalOptions() *table {
	return newTable([]directive{
		def("myid", checkedText(&c.MyID, checkRunID), "", "This sentinel's id. Written by the sentinel."),
		def("current-epoch", epoch(&c.CurrentEpoch), "0", "The highest epoch seen. Written by the sentinel."),
		def("announce-ip", checkedText(&c.AnnounceIP, checkHost), "", "The address that peers are told to use."),
		def("announce-port", integer(&c.AnnouncePort, 0, maxPort), "0", "The port that peers are told to use."),
		def("announce-hostnames", boolean(&c.AnnounceHostnames), "no", "Give clients host names instead of IP addresses."),
		def("resolve-hostnames", boolean(&c.ResolveHostnames), "no", "Accept host names as addresses."),
		def("sentinel-user", text(&c.SentinelUser), "", "The ACL user for links to other sentinels."),
		def("sentinel-pass", text(&c.SentinelPass), "", "The password for links to other sentinels.").with(secret),
		def("deny-scripts-reconfig", boolean(&c.DenyScriptsReconfig), "yes", "Refuse to change script paths through `SENTINEL SET`."),
	})
}

// options are the `sentinel <option> <group> <value…>` lines.
func (g *Group) options() *table {
	const ms = time.Millisecond
	millis := func(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }
	return newTable([]directive{
		def("down-after-milliseconds", duration(&g.DownAfter, ms, 1), millis(DefaultDownAfter), "How long a node may go without answering before it counts as down."),
		def("failover-timeout", duration(&g.FailoverTimeout, ms, 1), millis(DefaultFailoverTimeout), "Milliseconds allowed for a failover."),
		def("parallel-syncs", integer(&g.ParallelSyncs, 0, math.MaxInt32), strconv.Itoa(DefaultParallelSyncs), "How many replicas are repointed at a time."),
		def("master-reboot-down-after-period", duration(&g.MasterRebootDownAfter, ms, 0), "0", "Milliseconds that a restarted primary may answer `LOADING` before it counts as down; 0 is no limit.").or("primary-reboot-down-after-period"),
		def("failover-on-refusal", negated(&g.IgnoreRefusals), "yes", "In a protected group, fail over at once when the primary's connections are reset and its port refuses. With `no` that takes `down-after-milliseconds`, like silence."),
		def("auth-user", text(&g.AuthUser), "", "The ACL user for links to the group's data nodes."),
		def("auth-pass", text(&g.AuthPass), "", "The password for links to the group's data nodes.").with(secret),
		def("notification-script", text(&g.NotificationScript), "", "A program to run on each warning event."),
		def("client-reconfig-script", text(&g.ClientReconfigScript), "", "A program to run when the primary changes."),
		def("rename-command", renames(&g.RenameCommand), "", "`<command> <name>`: what the data nodes call a command.").with(repeated),
		def("config-epoch", epoch(&g.ConfigEpoch), "0", "The epoch of the last failover. Written by the sentinel."),
		def("leader-epoch", epoch(&g.LeaderEpoch), "0", "The epoch of the last vote. Written by the sentinel."),
		def("known-replica", knownReplicas(&g.KnownReplicas), "", "`<host> <port>`. Written by the sentinel.").or("known-slave").with(repeated),
		def("known-sentinel", knownSentinels(&g.KnownSentinels), "", "`<host> <port> <id>`. Written by the sentinel.").with(repeated),
	})
}

func (c *Sentinel) applyOption(s statement) error {
	if len(s.words) < 2 {
		return errArgumentCount
	}
	option := strings.ToLower(s.words[1])
	if option == "monitor" {
		return c.monitor(s.words[2:], s.overrides)
	}
	globals, perGroup := c.globalOptions(), new(Group).options()
	if d := globals.find(option); d != nil {
		return d.value.parse(s.words[2:], s.where)
	}
	if perGroup.find(option) == nil {
		known := slices.Concat([]string{"monitor"}, globals.names(), perGroup.names())
		return fmt.Errorf("unknown option%s", suggestion(option, known))
	}
	if len(s.words) < 4 {
		return errArgumentCount
	}
	c.pending = append(c.pending, s)
	return nil
}

func (c *Sentinel) monitor(args []string, overrides bool) error {
	if len(args) != 4 {
		return errors.New("wrong number of arguments: expected <group> <host> <port> <quorum>")
	}
	if args[0] == "" || strings.ContainsFunc(args[0], isSpaceOrControl) {
		return errors.New("a group's name cannot be empty or hold spaces or control characters")
	}
	known := c.group(args[0])
	if known != nil && !overrides {
		return fmt.Errorf("group %q is already monitored", args[0])
	}
	primary, err := parseAddress(args[1], args[2], 1)
	if err != nil {
		return err
	}
	quorum, err := parseInteger(args[3], 1, math.MaxInt32)
	if err != nil {
		return fmt.Errorf("quorum: %w", err)
	}
	if known != nil {
		// An earlier run with the same flags wrote the group to the file, with the primary that it last knew.
		known.Quorum = int(quorum)
		return nil
	}
	c.Groups = append(c.Groups, NewGroup(args[0], primary, int(quorum)))
	return nil
}

func (c *Sentinel) group(name string) *Group {
	for i := range c.Groups {
		if c.Groups[i].Name == name {
			return &c.Groups[i]
		}
	}
	return nil
}

// applyPending applies every line that it can, and returns the first error.
func (c *Sentinel) applyPending() error {
	var first error
	for _, s := range c.pending {
		if err := c.applyGroupOption(s); err != nil && first == nil {
			first = s.fail(err)
		}
	}
	c.pending = nil
	return first
}

func (c *Sentinel) applyGroupOption(s statement) error {
	option, name, args := strings.ToLower(s.words[1]), s.words[2], s.words[3:]
	g := c.group(name)
	if g == nil {
		return fmt.Errorf("no `sentinel monitor` line names the group %q", name)
	}
	if err := g.options().find(option).value.parse(args, s.where); err != nil {
		return err
	}
	if strings.HasSuffix(option, "-script") && args[0] != "" {
		return CheckScript(c.Path(args[0]))
	}
	return nil
}

// CheckScript reports why the file at path could not be run.
func CheckScript(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if info.IsDir() || info.Mode()&0o111 == 0 {
		return fmt.Errorf("%s is not executable", path)
	}
	return nil
}

func checkRunID(id string) error {
	if id != "" && (len(id) != runIDLength || strings.ContainsFunc(id, isSpaceOrControl)) {
		return fmt.Errorf("an id has %d characters", runIDLength)
	}
	return nil
}

func epoch(p *uint64) value {
	return scalar(func(s string) error {
		n, err := strconv.ParseUint(s, 10, 64)
		if err != nil {
			return errNotInteger
		}
		*p = n
		return nil
	}, func() string { return strconv.FormatUint(*p, 10) })
}

func knownReplicas(p *[]Address) value {
	return value{
		parse: func(args []string, _ string) error {
			if len(args) != 2 {
				return errArgumentCount
			}
			a, err := parseAddress(args[0], args[1], 1)
			if err == nil && !slices.Contains(*p, a) {
				*p = append(slices.Clip(*p), a)
			}
			return err
		},
		lines: func() [][]string { return mapSlice(*p, Address.words) },
	}
}

func knownSentinels(p *[]KnownSentinel) value {
	return value{
		parse: func(args []string, _ string) error {
			if len(args) == 2 {
				return nil // old files list peers without an id; Redis skips them too
			}
			if len(args) != 3 {
				return errArgumentCount
			}
			a, err := parseAddress(args[0], args[1], 1)
			if err == nil {
				err = checkRunID(args[2])
			}
			if peer := (KnownSentinel{a, args[2]}); err == nil && !slices.Contains(*p, peer) {
				*p = append(slices.Clip(*p), peer)
			}
			return err
		},
		lines: func() [][]string {
			return mapSlice(*p, func(k KnownSentinel) []string { return append(k.words(), k.RunID) })
		},
	}
}
