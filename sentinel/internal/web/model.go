package web

import (
	"slices"
	"time"

	"picket/internal/info"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/supervisor"
)

// snapshot is all that the page shows at one moment.
type snapshot struct {
	ID        string         `json:"id"`
	Version   string         `json:"version"`
	Epoch     uint64         `json:"epoch"`
	SaveError string         `json:"saveError"`
	Groups    []groupSummary `json:"groups"`
	Group     *group         `json:"group"`             // nil if there is none by the name asked for
	Cluster   *clusterMap    `json:"cluster,omitempty"` // the group's
}

type groupSummary struct {
	Name   string `json:"name"`
	Health health `json:"health"`
}

type group struct {
	groupSummary
	Quorum      int        `json:"quorum"`
	QuorumError string     `json:"quorumError"`
	DownAfterMs int64      `json:"downAfterMs"`
	ConfigEpoch uint64     `json:"configEpoch"`
	Protected   bool       `json:"protected"`
	Note        string     `json:"note"` // why it is not protected, or why its failover is blocked
	WriteSafety string     `json:"writeSafety"`
	Primary     node       `json:"primary"`
	Replicas    []node     `json:"replicas"`
	Sentinels   []peer     `json:"sentinels"` // this one first
	Failovers   []failover `json:"failovers"` // newest first
	Events      []event    `json:"events"`    // newest first
}

type instance struct {
	Addr    string `json:"addr"`
	ID      string `json:"id"`
	State   string `json:"state"` // up, unreachable or down
	Problem string `json:"problem"`
}

type node struct {
	instance
	Offset    int64  `json:"offset"`
	InfoAgeMs int64  `json:"infoAgeMs"`
	Member    bool   `json:"member"`
	Linked    bool   `json:"linked"` // to its primary
	Priority  string `json:"priority"`
	Obstacle  string `json:"obstacle"`
	Lag       *int64 `json:"lag"` // bytes; nil unless the primary lists the replica as online
}

type peer struct {
	instance
	Self      bool   `json:"self"`
	Voter     bool   `json:"voter"`
	VotedFor  string `json:"votedFor"`
	VoteEpoch uint64 `json:"voteEpoch"`
}

type event struct {
	Time    time.Time `json:"time"`
	Type    string    `json:"type"`
	Payload string    `json:"payload"`
}

// health sums a group up in a word.
type health string

const (
	healthy     health = "healthy"
	degraded    health = "degraded"
	primaryDown health = "down"
	failingOver health = "failover"
)

func healthOf(view core.GroupView) health {
	ailing := func(i core.InstanceView) bool { return i.Down || i.Disconnected || i.Problem != "" }
	promotable := func(i core.InstanceView) bool { return i.Obstacle == "" }
	switch {
	case view.FailoverState != "":
		return failingOver
	case view.Primary.Down:
		return primaryDown
	case ailing(view.Primary), slices.ContainsFunc(view.Replicas, ailing), slices.ContainsFunc(view.Sentinels, ailing),
		!slices.ContainsFunc(view.Replicas, promotable):
		return degraded
	}
	return healthy
}

func field(view core.InstanceView, name string) string {
	for _, f := range view.Fields {
		if f.Name == name {
			return f.Value
		}
	}
	return ""
}

func newInstance(view core.InstanceView) instance {
	i := instance{Addr: view.Addr.String(), ID: view.RunID, State: "up", Problem: view.Problem}
	switch {
	case view.Down:
		i.State = "down"
	case view.Disconnected:
		i.State = "unreachable"
	}
	return i
}

func newNode(view core.InstanceView) node {
	return node{
		instance:  newInstance(view),
		Offset:    view.Offset,
		InfoAgeMs: view.InfoAge.Milliseconds(),
		Member:    view.Member,
		Linked:    !view.Down && field(view, "master-link-status") == "ok",
		Priority:  field(view, "slave-priority"),
		Obstacle:  view.Obstacle,
	}
}

// lagsBehind is lags, unless the primary's last INFO can no longer be believed.
func lagsBehind(primary core.InstanceView) map[string]int64 {
	if primary.Down || primary.Disconnected {
		return nil
	}
	return lags(primary.Info)
}

// chatterBytes bounds what the sentinels' own messages add to the stream between two acknowledgements.
const chatterBytes = 16 << 10

// lags returns how many bytes each online replica is behind, by address. Both offsets come from the primary's INFO,
// but a replica's is the one that it last acknowledged, up to a second earlier. So a replica that acknowledges
// on time is not behind by what an idle group writes meanwhile.
func lags(primaryInfo string) map[string]int64 {
	primary := info.Parse(primaryInfo)
	behind := map[string]int64{}
	for addr, replica := range primary.Replicas() {
		if replica["state"] != "online" {
			continue
		}
		behind[addr] = max(0, primary.Int("master_repl_offset")-replica.Int("offset"))
		if punctual := replica.Int("lag") <= 1; punctual && behind[addr] <= chatterBytes {
			behind[addr] = 0
		}
	}
	return behind
}

// lagOf also tries the replica's name, which is how a primary lists one that announces a host name.
func lagOf(lags map[string]int64, replica core.InstanceView) (int64, bool) {
	if lag, ok := lags[replica.Addr.String()]; ok {
		return lag, true
	}
	lag, ok := lags[replica.Name]
	return lag, ok
}

func newGroup(s *supervisor.Supervisor, id string, view core.GroupView) *group {
	g := &group{
		groupSummary: groupSummary{view.Name, healthOf(view)},
		Quorum:       view.Settings.Quorum,
		DownAfterMs:  view.Settings.DownAfter.Milliseconds(),
		ConfigEpoch:  view.ConfigEpoch,
		Protected:    view.Protected,
		Note:         field(view.Primary, "protection-note"),
		WriteSafety:  field(view.Primary, "write-safety"),
		Primary:      newNode(view.Primary),
	}
	if _, err := s.CheckQuorum(view.Name); err != nil {
		g.QuorumError = err.Error()
	}

	behind := lagsBehind(view.Primary)
	for _, replica := range view.Replicas {
		n := newNode(replica)
		if lag, ok := lagOf(behind, replica); ok && n.State == "up" {
			n.Lag = &lag
		}
		g.Replicas = append(g.Replicas, n)
	}

	vote := s.Vote(view.Name)
	g.Sentinels = []peer{{instance: instance{ID: id, State: "up"}, Self: true, VotedFor: vote.Leader, VoteEpoch: vote.Epoch}}
	for _, other := range view.Sentinels {
		g.Sentinels = append(g.Sentinels, peer{newInstance(other), false, other.Voter, other.VotedFor, other.VoteEpoch})
	}

	history := s.History(view.Name)
	g.Failovers = failovers(history)
	for _, entry := range slices.Backward(history) {
		g.Events = append(g.Events, event{entry.Time, entry.Type, entry.Payload})
	}
	return g
}
