package store

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"

	"picket/internal/config"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
)

// Globals are the settings that SENTINEL CONFIG SET changes.
type Globals struct {
	AnnounceIP        string          `json:"announce_ip,omitempty"`
	AnnouncePort      int             `json:"announce_port,omitempty"`
	ResolveHostnames  bool            `json:"resolve_hostnames,omitempty"`
	AnnounceHostnames bool            `json:"announce_hostnames,omitempty"`
	User              string          `json:"user,omitempty"`
	Password          string          `json:"password,omitempty"`
	Loglevel          config.LogLevel `json:"loglevel"`
}

// Setup is everything that a sentinel knows and can be told at run time.
type Setup struct {
	State   core.State
	Globals Globals
	Access  map[string]link.Access // by group
}

// baseline is a digest of the settings that the config file holds. It tells a
// config that the operator has edited, which wins, from one that is merely out
// of date because it could not be rewritten.
type baseline struct {
	Globals string                   `json:"globals"`
	Groups  map[string]groupBaseline `json:"groups"`
}

type groupBaseline struct {
	Primary  core.Addr `json:"primary"`
	Settings string    `json:"settings"`
	Access   string    `json:"access"`
}

// digest is salted, since some of the values hold passwords.
func digest[T Globals | core.Settings | link.Access](salt string, value T) string {
	encoded, _ := json.Marshal(value) // plain structs always encode
	sum := sha256.Sum256(append([]byte(salt), encoded...))
	return hex.EncodeToString(sum[:16])
}

func newBaseline(salt string, declared Setup) baseline {
	b := baseline{Globals: digest(salt, declared.Globals), Groups: map[string]groupBaseline{}}
	for _, g := range declared.State.Groups {
		b.Groups[g.Name] = groupBaseline{
			Primary:  g.Primary,
			Settings: digest(salt, g.Settings),
			Access:   digest(salt, declared.Access[g.Name]),
		}
	}
	return b
}

// merge combines the config with the state file.
func merge(declared Setup, saved contents) Setup {
	then, now := saved.Config, newBaseline(saved.Salt, declared)
	merged := Setup{State: saved.State, Globals: declared.Globals, Access: map[string]link.Access{}}
	merged.State.Groups = nil
	merged.State.CurrentEpoch = max(saved.State.CurrentEpoch, declared.State.CurrentEpoch)
	if declared.State.MyID != "" {
		merged.State.MyID = declared.State.MyID
	}
	if saved.Globals != nil && then.Globals == now.Globals {
		merged.Globals = *saved.Globals
	}

	for _, group := range declared.State.Groups {
		name := group.Name
		before, after := then.Groups[name], now.Groups[name]
		i := slices.IndexFunc(saved.State.Groups, func(g core.GroupState) bool { return g.Name == name })
		if i < 0 && before == after {
			continue // removed by command
		}
		merged.Access[name] = declared.Access[name]
		if access, ok := saved.Access[name]; ok && before.Access == after.Access {
			merged.Access[name] = access
		}
		if i >= 0 {
			group = mergeGroup(group, saved.State.Groups[i], before, after)
		}
		merged.State.Groups = append(merged.State.Groups, group)
	}

	for _, group := range saved.State.Groups {
		_, wasDeclared := then.Groups[group.Name]
		if _, isDeclared := now.Groups[group.Name]; !wasDeclared && !isDeclared { // added by command
			merged.State.Groups = append(merged.State.Groups, group)
			merged.Access[group.Name] = saved.Access[group.Name]
		}
	}
	return merged
}

func mergeGroup(declared, saved core.GroupState, before, after groupBaseline) core.GroupState {
	edited := before.Primary != after.Primary
	known := declared.Primary == saved.Primary || slices.Contains(saved.Replicas, declared.Primary)

	merged := saved
	switch {
	case declared.ConfigEpoch > saved.ConfigEpoch:
		// Another program, such as redis-sentinel, has been using the config since.
		merged = declared
		merged.Register = saved.Register
	case edited && !known:
		// The operator has given the name to other nodes.
		merged = declared
	case edited && declared.ConfigEpoch == saved.ConfigEpoch && declared.Primary != saved.Primary:
		merged = declared
		merged.Register = saved.Register
	}

	merged.Settings = saved.Settings
	if before.Settings != after.Settings {
		merged.Settings = declared.Settings
	}
	// Whoever cast it, the latest vote stands.
	merged.LeaderEpoch, merged.Leader = saved.LeaderEpoch, saved.Leader
	if declared.LeaderEpoch > saved.LeaderEpoch {
		merged.LeaderEpoch, merged.Leader = declared.LeaderEpoch, ""
	}
	return merged
}
