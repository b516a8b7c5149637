package inspect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"picket/internal/slots"
)

// parallelGroups bounds the connections that a survey of many groups holds.
const parallelGroups = 16

// Group is what a group's sentinels and data nodes said at one moment.
type Group struct {
	Name            string `json:"name"`
	Epoch           int64  `json:"config_epoch"`
	Quorum          int    `json:"quorum"`
	DownAfterMillis int64  `json:"down_after_ms"`
	// Protected is set if the group fails over by Picket's rules. If it does not, ProtectionNote says why.
	Protected      bool       `json:"protected"`
	ProtectionNote string     `json:"protection_note,omitempty"`
	WriteSafety    string     `json:"write_safety,omitempty"`
	Primary        Node       `json:"primary"`
	Replicas       []Node     `json:"replicas"`
	Sentinels      []Sentinel `json:"sentinels"`

	aliases []string // other names under which its primary is monitored
	watched []string // the names of all the sentinels' groups, surveyed or not
}

// Node is a data node.
type Node struct {
	Addr    string `json:"addr"`
	Error   string `json:"error,omitempty"` // why it gave us no INFO
	Version string `json:"version,omitempty"`
	// Healthy is the sentinel's opinion, and Problem its reason, if it gives one.
	Healthy  bool   `json:"healthy"`
	Problem  string `json:"problem,omitempty"`
	Member   bool   `json:"member"`
	Offset   int64  `json:"offset"`
	LagBytes *int64 `json:"lag_bytes,omitempty"` // known for a replica whose link is up
	// Obstacle says why a replica could not be promoted.
	Obstacle string `json:"obstacle,omitempty"`
	// ClusterEnabled is set for a Picket node in cluster mode, which gave either a Report or a ReportError.
	ClusterEnabled bool          `json:"cluster_enabled,omitempty"`
	Report         *slots.Report `json:"-"`
	ReportError    string        `json:"-"`

	entry Fields // from the sentinel
	info  Fields // from the node; nil if Error is set
}

// Sentinel is one of a group's sentinels.
type Sentinel struct {
	Addr    string `json:"addr"`
	ID      string `json:"id,omitempty"`
	Error   string `json:"error,omitempty"` // why it told us nothing
	Version string `json:"version,omitempty"`
	// Alive is set if it answered us, or answers another sentinel.
	Alive   bool   `json:"alive"`
	Voter   bool   `json:"voter"`
	Primary string `json:"primary,omitempty"` // in its opinion

	view     Fields // nil if Error is set
	replicas []Fields
	peers    []Fields
}

// Nodes returns the primary and then the replicas.
func (g Group) Nodes() []Node { return append([]Node{g.Primary}, g.Replicas...) }

// Votes returns how many sentinels have a vote, how many of those are alive, and how many a failover needs.
func (g Group) Votes() (voters, alive, needed int) {
	for _, s := range g.Sentinels {
		if s.Voter {
			voters++
		}
		if s.Voter && s.Alive {
			alive++
		}
	}
	// Voters that were replaced can be in a protected group's record when no sentinel lists them any more.
	voters = max(voters, int(g.Primary.entry.Int("voters")))
	return voters, alive, max(g.Quorum, voters/2+1)
}

// answering returns the sentinels that answered us, those with the newest configuration first.
// Among equals, those that have been given a replica for the primary, or that know few peers, come last.
func (g Group) answering() []Sentinel {
	list := slices.DeleteFunc(slices.Clone(g.Sentinels), func(s Sentinel) bool { return s.view == nil })
	slices.SortStableFunc(list, func(a, b Sentinel) int {
		return cmp.Or(
			cmp.Compare(b.view.Int("config-epoch"), a.view.Int("config-epoch")),
			cmp.Compare(a.view["role-reported"], b.view["role-reported"]), // "master" before "slave"
			cmp.Compare(len(b.peers), len(a.peers)),
		)
	})
	return list
}

// Survey describes the named groups, or all, starting from any of their sentinels. It only reads.
func Survey(ctx context.Context, access Access, seeds []string, names ...string) ([]Group, error) {
	watchers, err := listGroups(ctx, access, seeds)
	if err != nil {
		return nil, err
	}
	known := slices.Sorted(maps.Keys(watchers))
	if len(known) == 0 {
		return nil, errors.New("the sentinels watch no group")
	}
	if len(names) == 0 {
		names = known
	}
	for _, name := range names {
		if watchers[name] == nil {
			return nil, UnknownGroup(name, known)
		}
	}
	groups := make([]Group, len(names))
	var tasks errgroup.Group
	tasks.SetLimit(parallelGroups)
	for i, name := range names {
		tasks.Go(func() (err error) {
			groups[i], err = surveyGroup(ctx, access, name, watchers[name])
			return err
		})
	}
	err = tasks.Wait()
	for i, g := range groups {
		groups[i].watched = known
		groups[i].aliases = slices.DeleteFunc(slices.Clone(known), func(other string) bool {
			return other == g.Name || !slices.ContainsFunc(watchers[other], func(w watcher) bool { return g.Primary.is(w.primary) })
		})
	}
	return groups, err
}

// UnknownGroup is the error for a name that is not among the known ones.
func UnknownGroup(name string, known []string) error {
	return fmt.Errorf("the sentinels watch no group called %q; they have %q", name, known)
}

// watcher is a seed that watches a group, and its entry for the primary.
type watcher struct {
	addr    string
	primary Fields
}

func (n Node) is(entry Fields) bool {
	return n.Addr == entry.Addr() || entry["runid"] != "" && entry["runid"] == n.entry["runid"]
}

// listGroups returns the seeds that watch each group. It fails only if no seed answers.
func listGroups(ctx context.Context, access Access, seeds []string) (map[string][]watcher, error) {
	type answer struct {
		groups []Fields
		err    error
	}
	answers := inParallel(seeds, func(addr string) answer {
		c := access.SentinelClient(addr)
		defer c.Close()
		groups, err := Entries(ctx, c, "SENTINEL", "MASTERS")
		return answer{groups, err}
	})
	watchers := map[string][]watcher{}
	var failures []string
	for i, a := range answers {
		if a.err != nil {
			failures = append(failures, seeds[i]+": "+access.explain(ctx, seeds[i], a.err))
		}
		for _, group := range a.groups {
			watchers[group["name"]] = append(watchers[group["name"]], watcher{seeds[i], group})
		}
	}
	if len(failures) == len(seeds) {
		return nil, fmt.Errorf("no sentinel answered: %s", strings.Join(failures, "; "))
	}
	return watchers, nil
}

func surveyGroup(ctx context.Context, access Access, name string, watchers []watcher) (Group, error) {
	g := Group{Name: name, Replicas: []Node{}}
	var seeds []string
	for _, w := range watchers {
		seeds = append(seeds, w.addr)
	}
	g.findSentinels(ctx, access, seeds)
	answering := g.answering()
	if len(answering) == 0 {
		return g, fmt.Errorf("no sentinel described %q: %s", name, g.Sentinels[0].Error)
	}
	best := answering[0]
	g.Epoch, g.Quorum = best.view.Int("config-epoch"), int(best.view.Int("quorum"))
	g.DownAfterMillis = best.view.Int("down-after-milliseconds")
	g.Protected, g.WriteSafety = best.view["protected"] == "yes", best.view["write-safety"]
	if !g.Protected {
		g.ProtectionNote = cmp.Or(best.view["protection-note"], "the sentinels run Redis's protocol")
	}
	g.judgeSentinels(answering)

	// Replicas are read first, so that none seems to be ahead of the primary.
	g.Replicas = inParallel(best.replicas, func(entry Fields) Node { return surveyNode(ctx, access, entry) })
	slices.SortFunc(g.Replicas, func(a, b Node) int { return cmp.Compare(a.Addr, b.Addr) })
	g.Primary = surveyNode(ctx, access, best.view)
	g.Primary.Member = g.Protected
	for i := range g.Replicas {
		g.judgeReplica(&g.Replicas[i])
	}
	return g, nil
}

// findSentinels asks the seeds, then the peers that they name, and so on.
func (g *Group) findSentinels(ctx context.Context, access Access, addrs []string) {
	asked := map[string]bool{}
	for len(addrs) > 0 {
		for _, s := range inParallel(addrs, func(addr string) Sentinel { return askSentinel(ctx, access, addr, g.Name) }) {
			asked[s.Addr] = true
			if s.ID == "" || !slices.ContainsFunc(g.Sentinels, func(other Sentinel) bool { return other.ID == s.ID }) {
				g.Sentinels = append(g.Sentinels, s)
			}
		}
		addrs = nil
		for _, s := range g.Sentinels {
			for _, peer := range s.peers {
				// A seed may be known to its peers by another address.
				if !asked[peer.Addr()] && !slices.ContainsFunc(g.Sentinels, func(s Sentinel) bool { return s.is(peer) }) {
					asked[peer.Addr()] = true
					addrs = append(addrs, peer.Addr())
				}
			}
		}
	}
	slices.SortFunc(g.Sentinels, func(a, b Sentinel) int { return cmp.Compare(a.Addr, b.Addr) })
}

func (s Sentinel) is(entry Fields) bool {
	return s.Addr == entry.Addr() || s.ID != "" && s.ID == entry["runid"]
}

func askSentinel(ctx context.Context, access Access, addr, name string) Sentinel {
	c := access.SentinelClient(addr)
	defer c.Close()
	s := Sentinel{Addr: addr}
	view, err := Entry(ctx, c, "SENTINEL", "MASTER", name)
	if err == nil {
		s.replicas, err = Entries(ctx, c, "SENTINEL", "REPLICAS", name)
	}
	if err == nil {
		s.peers, err = Entries(ctx, c, "SENTINEL", "SENTINELS", name)
	}
	if err != nil {
		return Sentinel{Addr: addr, Error: access.explain(ctx, addr, err)}
	}
	for _, entry := range append([]Fields{view}, s.replicas...) {
		for name, value := range entry {
			entry[name] = withoutEcho(value)
		}
	}
	s.view, s.Primary = view, view.Addr()
	// Old sentinels and narrow ACLs may refuse these two, and the survey can do without.
	s.ID, _ = c.Do(ctx, "SENTINEL", "MYID").Text()
	info, _ := Info(ctx, c, "server")
	s.Version = version(info)
	return s
}

func (g *Group) judgeSentinels(answering []Sentinel) {
	for i := range g.Sentinels {
		s := &g.Sentinels[i]
		var opinions []Fields
		for _, other := range answering {
			if at := slices.IndexFunc(other.peers, s.is); at >= 0 {
				opinions = append(opinions, other.peers[at])
			}
		}
		s.Alive = s.view != nil || slices.ContainsFunc(opinions, Fields.Healthy)
		s.Voter = !g.Protected || len(opinions) == 0 || opinions[0]["voter"] == "yes"
		if s.ID == "" && len(opinions) > 0 {
			s.ID = opinions[0]["runid"]
		}
	}
}

func surveyNode(ctx context.Context, access Access, entry Fields) Node {
	n := Node{Addr: entry.Addr(), Healthy: entry.Healthy(), Problem: entry["problem"], Member: entry["member"] == "yes", entry: entry}
	c := access.NodeClient(n.Addr)
	defer c.Close()
	var err error
	if n.info, err = Info(ctx, c); err != nil {
		n.Error, n.Offset = access.explain(ctx, n.Addr, err), entry.Int("slave-repl-offset")
		return n
	}
	n.Version, n.Offset = version(n.info), n.info.Int("master_repl_offset")
	if n.ClusterEnabled = n.info["cluster_enabled"] == "1" && n.info["picket_version"] != ""; n.ClusterEnabled {
		if n.Report, err = ShardReport(ctx, c); err != nil {
			n.ReportError = access.explain(ctx, n.Addr, err)
		}
	}
	return n
}

func (g *Group) judgeReplica(n *Node) {
	linked := n.entry["master-link-status"] == "ok"
	if n.info != nil {
		linked = n.info["master_link_status"] == "up"
	}
	if linked && g.Primary.info != nil && n.info != nil {
		n.LagBytes = new(max(0, g.Primary.Offset-n.Offset))
	}
	switch {
	case n.divergence() != "":
		n.Obstacle = "it has diverged from the primary: " + n.divergence()
	case !n.Healthy:
		n.Obstacle = "the sentinels get no answer from it"
	case n.Problem != "" && n.Problem == n.entry["obstacle"]:
		n.Obstacle = n.Problem
	case n.priority() == 0:
		n.Obstacle = "its replica-priority is 0"
	case n.info["role"] == "master":
		n.Obstacle = "it acts as a primary"
	case g.cutOff(*n) && linked:
		n.Obstacle = fmt.Sprintf("it cannot reach the primary, from which it has heard nothing for %d s", n.info.Int("master_last_io_seconds_ago"))
	case !linked && n.info["master_sync_in_progress"] == "1":
		n.Obstacle = "it is copying the primary's data"
	case !linked && g.Primary.Healthy && n.linkCause() != "":
		n.Obstacle = "its link to the primary is down: " + n.linkCause()
	case !linked && g.Primary.Healthy:
		n.Obstacle = "its link to the primary is down"
	default:
		n.Obstacle = n.entry["obstacle"]
	}
}

// cutOff reports whether a replica gets nothing from the primary, though both answer us.
// A link is never silent for long, as the sentinels' hellos travel on it.
func (g Group) cutOff(n Node) bool {
	const helloSilence = 3 // seconds
	if n.info["role"] != "slave" || g.Primary.info["role"] != "master" || n.divergence() != "" || n.info["master_sync_in_progress"] == "1" {
		return false
	}
	return n.info["master_link_status"] == "down" || n.info.Int("master_last_io_seconds_ago") > max(helloSilence, g.DownAfterMillis/1000)
}

// divergence returns why a Picket replica's data is no longer its primary's, or "".
func (n Node) divergence() string { return withoutEcho(n.info["replica_diverged"]) }

// linkCause returns why a Picket replica has no link, or "".
func (n Node) linkCause() string { return withoutEcho(n.info["master_link_down_cause"]) }

func (n Node) diskFailed() bool {
	return n.info["rdb_last_bgsave_status"] == "err" || n.info["aof_last_write_status"] == "err"
}

// saveError returns why a Picket node cannot write its state file, or "".
func (n Node) saveError() string { return n.info["write_safety_save_error"] }

// priority prefers the node's own word, since the sentinel's may be ten seconds old.
func (n Node) priority() int64 {
	if n.info["slave_priority"] != "" {
		return n.info.Int("slave_priority")
	}
	return n.entry.Int("slave-priority")
}

func version(info Fields) string {
	for _, product := range []string{"picket", "valkey", "redis"} {
		if v := info[product+"_version"]; v != "" {
			return product + " " + v
		}
	}
	return ""
}

// inParallel maps items, each on a goroutine of its own.
func inParallel[In, Out any](items []In, do func(In) Out) []Out {
	results := make([]Out, len(items))
	var wg sync.WaitGroup
	for i, item := range items {
		wg.Go(func() { results[i] = do(item) })
	}
	wg.Wait()
	return results
}
